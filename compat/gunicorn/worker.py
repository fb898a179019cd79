"""A gunicorn worker with one green thread for each connection.

The main thread keeps gunicorn's signals and heartbeat, so a request that computes for a long time does not get the
worker killed. Parsing HTTP and speaking WSGI are left to gunicorn.
"""

import fcntl
import os
import resource
import select
from contextlib import AbstractContextManager, nullcontext, suppress
from datetime import datetime
from time import monotonic
from typing import Any

try:
    from gunicorn.http import wsgi
    from gunicorn.sock import ssl_context
    from gunicorn.util import write_error
    from gunicorn.workers.base_async import AsyncWorker
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "Treadle's worker needs gunicorn: install the `gunicorn` extra", name=error.name
    ) from error

from ...runtime.core.codes import NEVER
from ...runtime.errors import Cancelled
from ...runtime.threads.lifecycle import Runtime
from ..patching import patch
from . import caches, signals
from .acceptor import Acceptor, Origin
from .connection import Connection, NoRequest, SlowClient, SlowHead

HEARTBEAT = 0.5
DRAIN_PAUSE = 0.02  # between looks at the connections of a worker that is stopping
CLEAN_UP = 1.0  # for the requests that it cancels

# How long it waits for a request that may be on its way: a connection's first, and a later one.
NEW_GRACE = 5.0
KEPT_GRACE = 2.0

DESCRIPTORS_EACH = 4  # for a connection, and the files and sockets that its request is likely to open

NO_LIMIT = nullcontext()


def _grow_descriptor_table(size: int, any_open_fd: int) -> None:
    """Linux doubles the table as it fills. In a process with several OS threads that takes some milliseconds, for which
    every `accept` and `open` blocks and so takes a spare carrier. With one thread it takes no time.
    """
    limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(OSError):
        os.close(fcntl.fcntl(any_open_fd, fcntl.F_DUPFD_CLOEXEC, min(size, limit) - 1))


def _ends_at_close(response: Any) -> bool:
    """Whether the client has neither a length nor chunks by which to tell that some of the response is missing."""
    return response.response_length is None and response.req.version < (1, 1)


class Worker(AsyncWorker):  # type: ignore[misc]
    """Serves up to `worker_connections` connections at once. SIGTERM lets the requests under way finish."""

    alive: bool
    nr: int

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        signals.keep_for(self)

    # On the main thread

    def init_signals(self) -> None:
        with signals.handing_over():
            super().init_signals()

    def init_process(self) -> None:
        Runtime()  # checks the environment's settings while an error still counts as a failure to boot
        _grow_descriptor_table(DESCRIPTORS_EACH * self.cfg.worker_connections, self.tmp.fileno())
        patch(threads=True)
        caches.install()
        super().init_process()

    def run(self) -> None:
        cfg = self.cfg  # its settings are slow to read, so those that each request needs are kept
        self._keep_alive, self._pre_request, self._post_request = cfg.keepalive, cfg.pre_request, cfg.post_request
        self._tls = ssl_context(cfg) if cfg.is_ssl else None
        self._last_call = NEVER  # once it is stopping, the time from which it takes up no more pipelined requests
        self._acceptor = Acceptor(self.sockets, cfg, self.log, self._serve)
        try:
            if self.alive:
                self._acceptor.start()
            while self.alive and self._parent_is_alive() and self._acceptor.is_working():
                self._pause(HEARTBEAT)
            self.alive = False
            self._drain()
        finally:
            self._cancel_requests()

    def _parent_is_alive(self) -> bool:
        if self.ppid == os.getppid():
            return True
        self.log.info("Parent changed, shutting down: %s", self)
        return False

    def _pause(self, seconds: float) -> None:
        """Tells the arbiter that we are well, then waits for a signal or for `seconds`."""
        self.notify()
        wakeups = select.poll()
        wakeups.register(self.PIPE[0], select.POLLIN)
        if wakeups.poll(seconds * 1000):
            os.read(self.PIPE[0], 4096)

    def _drain(self) -> None:
        """Waits for the connections to end. It leaves time to clean up before the arbiter kills the worker."""
        began, allowed = monotonic(), self.cfg.graceful_timeout
        deadline = began + allowed - min(CLEAN_UP, allowed / 4)
        self._last_call = began + allowed / 2
        self._acceptor.stop()
        while connections := self._acceptor.connections.copy():
            now = monotonic()
            if now >= deadline:
                self.log.warning("Worker graceful timeout (pid:%s)", self.pid)
                return
            for connection in connections.values():
                cutoff = now - min(NEW_GRACE if connection.is_new else KEPT_GRACE, allowed / 2)
                if began <= cutoff:
                    connection.dismiss(cutoff)
            self._pause(DRAIN_PAUSE)

    def _cancel_requests(self) -> None:
        self._acceptor.stop()
        threads = self._acceptor.connections.copy()
        for thread, connection in threads.items():
            connection.reset_at_close()  # the thread may never reach a cancellation point
            thread.cancel()
        deadline = monotonic() + CLEAN_UP
        while any(thread.is_alive() for thread in threads) and monotonic() < deadline:
            self._pause(DRAIN_PAUSE)

    # On a connection's thread

    def _serve(self, origin: Origin, connection: Connection, address: Any) -> None:
        try:
            if self._tls and connection.start_tls(self._tls, self.cfg.suppress_ragged_eofs) == "h2":
                self.handle_http2(origin, connection, address)
            else:
                self.handle(origin, connection, address)
        except (OSError, NoRequest) as error:
            self.log.debug("Dropped a connection before its first request: %r", error)
        finally:
            connection.end()

    def _respond(self, connection: Connection, response: Any, environ: dict[str, Any], began: datetime) -> None:
        """Calls the app, and sends what it returns."""
        self._decide_on_closing(connection, response)  # now too, in case the app writes for itself
        body = self.wsgi(environ, response.start_response)
        if self.is_already_handled(body):
            return
        try:
            if isinstance(body, environ["wsgi.file_wrapper"]):
                self._decide_on_closing(connection, response)
                response.write_file(body)
            else:
                for part in body:
                    if response.headers_sent:
                        response.write(part)
                    else:
                        self._decide_on_closing(connection, response)
                        connection.send_together(response.write, part)
                if not response.headers_sent:
                    self._decide_on_closing(connection, response)
            response.close()
            connection.end_response()
        finally:
            try:
                self.log.access(response, response.req, environ, datetime.now() - began)
            finally:
                if hasattr(body, "close"):
                    body.close()
        if response.should_close():
            raise StopIteration

    def _decide_on_closing(self, connection: Connection, response: Any) -> None:
        """The only way to close with no risk to the client's next request is to say so in the head of a response."""
        if response.headers_sent:
            return
        if connection.is_broken or not self._keep_alive:
            response.force_close()
        elif not self.alive or self._acceptor.kept_waiting:
            if monotonic() >= self._last_call or not connection.has_next_request():
                response.force_close()

    def _retire(self) -> None:
        self.log.info("Autorestarting worker after current request.")
        self.alive = False
        with suppress(BlockingIOError):
            os.write(self.PIPE[1], b"\0")  # wakes the main thread

    def _give_up_on(self, connection: Connection, address: Any, error: Exception, may_answer: bool) -> None:
        self.log.info("Gave up on a slow client %s: %s", address, error)
        if may_answer:
            with suppress(OSError):
                write_error(connection, 408, "Request Timeout", "")

    # Called by AsyncWorker, on a connection's thread. StopIteration tells it to close the connection.

    def timeout_ctx(self) -> AbstractContextManager[None]:
        """Surrounds the reading of each head, for which the connection has its own limits."""
        return NO_LIMIT

    def handle_request(self, listener_name: Any, req: Any, sock: Connection, addr: Any) -> None:
        began = datetime.now()
        response, environ = None, {}
        sock.begin_request(req)
        try:
            self._pre_request(self, req)
            response, environ = wsgi.create(req, sock, addr, listener_name, self.cfg)
            environ["gunicorn.socket"] = sock.socket
            environ["wsgi.multithread"] = True
            self.nr += 1
            if self.nr >= self.max_requests and self.alive:
                self._retire()
            self._respond(sock, response, environ, began)
        except (StopIteration, Cancelled):
            raise
        except BaseException as error:
            has_begun = response is not None and response.headers_sent
            if has_begun and sock.is_responding and _ends_at_close(response):
                sock.abort()
            if isinstance(error, SlowClient):
                self._give_up_on(sock, addr, error, response is not None and not has_begun)
            elif has_begun and not isinstance(error, OSError):
                self.log.exception("Error handling request")  # and it is too late for an error page
            else:
                raise
            raise StopIteration from None
        finally:
            try:
                self._post_request(self, req, environ, response)
            except Exception:
                self.log.exception("Exception in post_request hook")
        if not sock.end_request():
            raise StopIteration

    def handle_http2(self, listener: Any, client: Connection, *args: Any, **kwargs: Any) -> None:
        super().handle_http2(listener, client.hand_over(), *args, **kwargs)

    def handle_error(self, req: Any, client: Connection, addr: Any, exc: BaseException) -> None:
        if isinstance(exc, SlowHead):
            self._give_up_on(client, addr, exc, True)
        elif isinstance(exc, Cancelled):  # the worker is exiting, and has said why
            client.abort()
        elif not isinstance(exc, NoRequest):
            super().handle_error(req, client, addr, exc)
