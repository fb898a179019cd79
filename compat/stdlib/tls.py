"""TLS over sockets. OpenSSL is never left to wait: it says which way it is stuck, and the thread parks on that."""

import _ssl
import socket
import ssl
import threading
import weakref
from collections.abc import Callable
from typing import Any

from ...carrier.native import engine
from ...runtime.sched import cancellation, registry, waiting
from . import _sockets
from .diversion import DECLINED, divert_everywhere, original

TIME_OUT_MESSAGES = {
    "do_handshake": "The handshake operation timed out",
    "read": "The read operation timed out",
    "write": "The write operation timed out",
    "shutdown": "The shutdown operation timed out",
}

_turns: weakref.WeakKeyDictionary[socket.socket, threading.RLock] = weakref.WeakKeyDictionary()


def call_parking(method: Callable[..., Any], sock: socket.socket, args: tuple[Any, ...], reads: bool) -> Any:
    cancellation.check(registry.current())
    turn = _turns.get(sock) or _turns.setdefault(sock, threading.RLock())
    deadline, overdue, seen, writing = 0.0, False, None, False
    if reads and args[1:2] != (0,) and _sockets.lacks_reply(sock) and not args[0].pending():
        deadline = _sockets.await_reply(sock)
    while True:
        try:
            with turn:
                return _sockets.attempt_tls(method, sock, args, reads)
        except ssl.SSLWantReadError:
            writing = False
        except ssl.SSLWantWriteError:
            writing = True
        if overdue:
            raise TimeoutError(TIME_OUT_MESSAGES[method.__name__])
        deadline, overdue, seen = _sockets.park_tls(sock, writing, deadline, overdue, seen)


def call_blocking(method: Callable[..., Any], sock: socket.socket, args: tuple[Any, ...]) -> Any:
    """For OS threads. One that arrives during a green thread's try sees the non-blocking twin, and must call again."""
    while True:
        try:
            return method(*args)
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
            if sock.gettimeout() == 0:
                raise


def replacement_for(builtin: object) -> Callable[..., Any]:
    method = original(builtin)
    reads, shuts_down = method.__name__ == "read", method.__name__ == "shutdown"

    def call(connection: Any, /, *args: Any) -> Any:
        sock = connection.owner
        if not isinstance(sock, socket.socket) or sock.gettimeout() == 0 or sock.fileno() < 0:
            return DECLINED  # over memory, non-blocking or closed: it does not wait
        args = (connection, *args)
        result = call_parking(method, sock, args, reads) if waiting.is_green() else call_blocking(method, sock, args)
        return sock if shuts_down else result  # shutdown returns the socket that it saw

    return call


def install() -> None:
    engine.redirect(*_sockets.find_openssl(_ssl._SSLSocket))  # type: ignore[attr-defined]
    for name in TIME_OUT_MESSAGES:
        builtin = getattr(_ssl._SSLSocket, name)  # type: ignore[attr-defined]
        divert_everywhere(builtin, replacement_for(builtin))
