"""A gunicorn worker with one green thread for each connection: `gunicorn -k treadle.compat.gunicorn.Worker app:app`.

The main thread keeps gunicorn's signals and heartbeat, so a request that computes for a long time does not get the
worker killed. Parsing HTTP and speaking WSGI are left to gunicorn's `AsyncWorker`.
"""

import errno
import os
import select
import socket
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

try:
    from gunicorn.sock import ssl_context
    from gunicorn.workers.base_async import AsyncWorker
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "Treadle's worker needs gunicorn: install the `gunicorn` extra", name=error.name
    ) from error

from ..runtime.errors import Cancelled, ThreadCancelled
from ..runtime.io import wait_readable
from ..runtime.options import OS_STACK_SIZE
from ..runtime.scopes import timeout
from ..runtime.thread import Thread, current
from ..runtime.waiting import sleep
from ..sync import Semaphore
from .patching import patch

HEARTBEAT = 0.5
OUT_OF_RESOURCES = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM)


class Connection:
    """What the worker needs to know of a connection in order to stop gracefully."""

    __slots__ = ("client", "has_been_served", "is_idle")

    def __init__(self, client: socket.socket) -> None:
        self.client = client
        self.is_idle = False  # waiting for a request, and not for its first
        self.has_been_served = False


class Origin:
    """Stands for a listener in `AsyncWorker.handle`, which asks for its address when it may already be closed."""

    def __init__(self, listener: Any) -> None:
        self._address = listener.getsockname()

    def getsockname(self) -> Any:
        return self._address


class Worker(AsyncWorker):  # type: ignore[misc]
    """Serves up to `worker_connections` connections at once. SIGTERM lets the requests under way finish."""

    alive: bool

    def init_process(self) -> None:
        patch(threads=True)
        super().init_process()

    def run(self) -> None:
        self._places = Semaphore(self.worker_connections)
        self._connections: dict[Thread, Connection] = {}
        self._tls = ssl_context(self.cfg) if self.cfg.is_ssl else None
        if self._tls and self.cfg.suppress_ragged_eofs:  # or `_drain` would send idle clients a fatal alert
            self._tls.options |= getattr(ssl, "OP_IGNORE_UNEXPECTED_EOF", 0)
        acceptors = [
            Thread(self._accept, (listener,), name=f"accept {listener}", daemon=True) for listener in self.sockets
        ]
        for acceptor in acceptors:
            acceptor.start()
        while self.alive and self._parent_is_alive() and all(acceptor.is_alive() for acceptor in acceptors):
            self._pause(HEARTBEAT)
        self.alive = False
        self._stop_accepting(acceptors)
        self._drain()

    # On the main thread

    def _parent_is_alive(self) -> bool:
        if self.ppid == os.getppid():
            return True
        self.log.info("Parent changed, shutting down: %s", self)
        return False

    def _pause(self, seconds: float) -> None:
        """Tells the arbiter that we are well, then waits for a signal or for `seconds`."""
        self.notify()
        signals = select.poll()
        signals.register(self.PIPE[0], select.POLLIN)
        if signals.poll(seconds * 1000):
            os.read(self.PIPE[0], 4096)

    def _stop_accepting(self, acceptors: list[Thread]) -> None:
        for acceptor in acceptors:
            acceptor.cancel()
        for acceptor in acceptors:
            with suppress(ThreadCancelled):
                acceptor.join()
        for listener in self.sockets:
            listener.close()

    def _drain(self) -> None:
        deadline = time.monotonic() + self.cfg.graceful_timeout
        while self._connections and time.monotonic() < deadline:
            for connection in list(self._connections.values()):
                if connection.is_idle:
                    with suppress(OSError):  # wakes its thread, which still serves a request that has already arrived
                        socket.socket.shutdown(connection.client, socket.SHUT_RD)
            self._pause(0.05)
        if self._connections:
            self.log.warning("Worker graceful timeout (pid:%s)", self.pid)

    # On green threads

    def _accept(self, listener: Any) -> None:
        listener.setblocking(False)
        origin = Origin(listener)
        while self.alive:
            client, address = self._next_client(listener)
            thread = Thread(self._serve, (origin, client, address), daemon=True, stack_size=OS_STACK_SIZE)
            self._connections[thread] = Connection(client)
            thread.start()

    def _next_client(self, listener: Any) -> tuple[socket.socket, Any]:
        """Returns holding a place. It holds none while it waits, since another listener may have a use for it."""
        while True:
            self._places.acquire()
            try:
                return listener.accept()  # type: ignore[no-any-return]
            except (BlockingIOError, ConnectionAbortedError):
                self._places.release()
                wait_readable(listener.fileno())
            except OSError as error:
                self._places.release()
                if error.errno not in OUT_OF_RESOURCES:
                    raise
                self.log.warning("Cannot accept a connection: %s", error)
                sleep(HEARTBEAT)

    def _serve(self, origin: Origin, client: socket.socket, address: Any) -> None:
        connection = self._connections[current()]
        try:
            if self._tls:
                client.settimeout(self.cfg.timeout or None)
                client = connection.client = self._tls.wrap_socket(
                    client, server_side=True, suppress_ragged_eofs=self.cfg.suppress_ragged_eofs
                )
            client.settimeout(None)
            self.handle(origin, client, address)
        except OSError as error:
            self.log.debug("Dropped a connection before its first request: %s", error)
        finally:
            client.close()
            del self._connections[current()]
            self._places.release()

    # Called by AsyncWorker

    @contextmanager
    def timeout_ctx(self) -> Iterator[None]:
        """Surrounds the wait for each request. Leaving quietly, with none read, closes the connection."""
        connection = self._connections[current()]
        connection.is_idle = connection.has_been_served
        try:
            with timeout(self.cfg.keepalive):
                yield
        except TimeoutError:
            pass
        finally:
            connection.is_idle, connection.has_been_served = False, True

    def handle_error(self, req: Any, client: socket.socket, addr: Any, exc: BaseException) -> None:
        if not isinstance(exc, Cancelled):  # the worker is exiting, and has said why
            super().handle_error(req, client, addr, exc)
