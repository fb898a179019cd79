"""`serve`: the accept loop of a server."""

from __future__ import annotations

import errno
import inspect
import logging
import math
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NoReturn

from ..carrier.base import guard
from ..runtime.core import deadlines, options
from ..runtime.errors import Cancelled, ThreadExit
from ..runtime.io.waits import wait_readable, wait_writable
from ..runtime.sched.waiting import sleep
from ..runtime.threads.members import Members
from ..runtime.threads.scopes import shield, timeout
from ..runtime.threads.thread import Thread, current
from ..sync.semaphore import Semaphore
from .parking_sockets import parking
from .patching import is_patched

if TYPE_CHECKING:
    from ssl import SSLContext

NO_LIMIT = 2**62
HANDSHAKE_TIME = 10.0
CLEAN_UP_TIME = 1.0  # for a cancelled handler, before its connection is shut down
RETRY = 0.02  # after a client could not be taken
COMPLAINT_INTERVAL = 1.0
LISTENER_IS_GONE = (errno.EBADF, errno.EINVAL, errno.ENOTSOCK)  # any other error of `accept` may pass
RUNS_LATER = (inspect.iscoroutinefunction, inspect.isgeneratorfunction, inspect.isasyncgenfunction)

Handler = Callable[[socket.socket, Any], object]
log = logging.getLogger("treadle.serve")


def serve(
    handler: Handler,
    listener: socket.socket,
    *,
    limit: int | None = None,
    ssl_context: SSLContext | None = None,
    grace: float | None = 5,
) -> NoReturn:
    """Accept connections until cancelled, and call `handler(connection, address)` in a thread for each.

        with socket.create_server(("127.0.0.1", 7007)) as listener:
            treadle.serve(echo, listener, limit=1000)

    A connection's calls park and can be cancelled, with or without `patch`, and it is closed when its handler ends.
    A handler's exception, a handshake that fails or takes 10 s, and a shortage of descriptors or memory are logged to
    the logger `treadle.serve`, and serving goes on.

    Args:
        handler: The function that talks to one client.
        listener: A plain socket that is listening. It is left open.
        limit: The most connections at once, or None for no limit. Further clients wait in the listener's backlog.
        ssl_context: If given, each connection is wrapped in it, and `handler` is called after the handshake.
        grace: The seconds that handlers get to finish once serving stops, or None for no limit. Those that remain are
            then cancelled, and waited for. A second cancellation or Ctrl-C ends the grace at once.

    Raises:
        Cancelled: The thread was cancelled. This and the next are raised when every handler has ended.
        OSError: The listener was found to be closed or shut down.
        TypeError, ValueError: An argument is bad.
    """
    if not callable(handler):
        raise TypeError(f"handler must be callable, not {type(handler).__name__}")
    if any(test(handler) for test in RUNS_LATER):
        raise TypeError("handler must be a plain function: calling a coroutine or a generator would not run its body")
    _check_listener(listener)
    _check_context(ssl_context)
    places = NO_LIMIT if limit is None else options.integer(limit, "limit", 1)
    if grace is not None:
        deadlines.duration(grace, "grace")
    server = Server(handler, places, ssl_context)
    former_timeout = listener.gettimeout()
    try:
        server.accept_from(listener)
    finally:
        with suppress(OSError):
            listener.settimeout(former_timeout)
        server.stop(grace)


def _check_listener(listener: socket.socket) -> None:
    if not isinstance(listener, socket.socket):
        raise TypeError(f"listener must be a socket, as from socket.create_server, not {type(listener).__name__}")
    if hasattr(listener, "do_handshake"):
        raise TypeError("listener must be a plain socket: for TLS, pass ssl_context")
    if listener.fileno() < 0:
        raise ValueError("listener is closed")
    with suppress(OSError):  # not every system will say
        if not listener.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN):
            raise ValueError("listener is not listening: call its listen(), or make it with socket.create_server")


def _check_context(context: SSLContext | None) -> None:
    if context is None:
        return
    ssl = sys.modules.get("ssl")
    if ssl is None or not isinstance(context, ssl.SSLContext):
        raise TypeError(f"ssl_context must be an ssl.SSLContext, not {type(context).__name__}")
    if context.protocol == ssl.PROTOCOL_TLS_CLIENT or context.check_hostname:
        raise ValueError("ssl_context is a client's: make it with ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)")


class Server(Members):
    """The threads of the connections."""

    def __init__(self, handler: Handler, places: int, context: SSLContext | None) -> None:
        Members.__init__(self)
        self._admit_members()
        self._handler, self._context = handler, context
        self._places = Semaphore(places)
        self._visits: dict[Thread, Visit] = {}
        self._complained_at = -math.inf

    def accept_from(self, listener: socket.socket) -> NoReturn:
        while True:
            self._places.acquire()
            while not self._admit(listener):
                if listener.fileno() >= 0:
                    wait_readable(listener)

    def _admit(self, listener: socket.socket) -> bool:
        """Start a thread for one client, if there is one and there is room."""
        try:
            listener.setblocking(False)  # each time, as another server that shares it restores the mode when it stops
            visit = Visit(self._handler, self._context, *listener.accept())
        except (BlockingIOError, ConnectionAbortedError):
            return False
        except OSError as error:
            if error.errno in LISTENER_IS_GONE:
                raise
            self._back_off("Cannot accept a connection: %s", error)
            return False
        thread = Thread(visit, daemon=current().daemon)
        self._visits[thread] = visit
        try:
            self._add_member(thread)
        except MemoryError as error:
            self._back_off("Cannot start a thread, so a connection was closed: %s", error)
        return True

    def _back_off(self, message: str, error: Exception) -> None:
        if guard.now() >= self._complained_at + COMPLAINT_INTERVAL:
            self._complained_at = guard.now()
            log.warning(message, error)
        sleep(RETRY)

    def _on_end(self, thread: Thread) -> None:
        visit = self._visits.pop(thread)
        if not visit.has_begun:  # the thread was cancelled first, or could not start
            visit.close()
        self._places.release()
        Members._on_end(self, thread)

    def stop(self, grace: float | None) -> None:
        try:
            self._await_handlers(grace)
        finally:
            self._cancel_members()
            with shield():
                self._await_handlers(CLEAN_UP_TIME)
                for visit in self._visits.copy().values():  # as when it flushes a file to a client that does not read
                    visit.shut_down()
                self._await_members()

    def _await_handlers(self, seconds: float | None) -> None:
        with suppress(TimeoutError), timeout(seconds):
            self._await_members()

    def __repr__(self) -> str:
        return f"<serve with {len(self._visits)} connections>"


class Visit:
    """What a connection's thread runs."""

    def __init__(self, handler: Handler, context: SSLContext | None, connection: socket.socket, address: Any) -> None:
        self.__wrapped__ = handler  # dumps and traces call the thread after it
        self.has_begun = False
        self._context, self._connection, self._address = context, connection, address

    def __call__(self) -> None:
        self.has_begun = True
        try:
            if self._prepare():
                self.__wrapped__(self._connection, self._address)
                if self._context is not None:
                    self._end_tls()
        except (Cancelled, ThreadExit):
            raise
        except SystemExit as leaving:
            if leaving.code:
                log.error("The handler for %s exited: %s", self._client(), leaving.code)
            raise
        except BaseException:
            log.exception("The handler for %s failed", self._client())
        finally:
            self.close()

    def _prepare(self) -> bool:
        """Returns False if the handshake fails."""
        if self._context is None:
            self._make_it_park()
            return True
        try:
            tls = self._context.wrap_socket(self._connection, server_side=True, do_handshake_on_connect=False)
            self._connection = tls
            self._make_it_park()
            with timeout(HANDSHAKE_TIME):
                tls.do_handshake()
        except OSError as error:
            log.warning("The TLS handshake with %s failed: %s", self._client(), error)
            return False
        return True

    def _make_it_park(self) -> None:
        if not is_patched():
            self._connection = parking(self._connection)

    def _end_tls(self) -> None:
        """Tell the client that it has had everything, without waiting for its answer."""
        from ssl import SSLWantWriteError

        with suppress(OSError, ValueError), timeout(HANDSHAKE_TIME):
            self._connection.setblocking(False)
            while True:
                try:
                    self._connection.unwrap()  # type: ignore[attr-defined]
                    return
                except SSLWantWriteError:
                    wait_writable(self._connection)

    def _client(self) -> str:
        if isinstance(self._address, tuple):
            return "{} port {}".format(*self._address)
        return repr(self._address) if self._address else "a local client"

    def close(self) -> None:
        with suppress(OSError):
            self._connection.close()
        if self._connection.fileno() >= 0:  # a file from `makefile` is keeping it open
            self.shut_down()

    def shut_down(self) -> None:
        with suppress(OSError):
            socket.socket.shutdown(self._connection, socket.SHUT_RDWR)  # `SSLSocket`'s would turn TLS off first
