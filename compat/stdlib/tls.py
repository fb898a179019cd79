"""TLS over sockets. OpenSSL is never left to wait: it says which way it is stuck, and the thread parks on that."""

import _ssl
import socket
import ssl
import threading
import weakref
from collections.abc import Callable
from typing import Any

from ...runtime.sched.waiting import checkpoint, is_green
from . import _sockets
from .diversion import DECLINED, divert_everywhere, original

TIME_OUT_MESSAGES = {
    "do_handshake": "The handshake operation timed out",
    "read": "The read operation timed out",
    "write": "The write operation timed out",
    "shutdown": "The shutdown operation timed out",
}

_turns: weakref.WeakKeyDictionary[socket.socket, threading.RLock] = weakref.WeakKeyDictionary()


def call_parking(method: Callable[..., Any], sock: socket.socket, args: tuple[Any, ...]) -> Any:
    checkpoint()
    turn = _turns.get(sock) or _turns.setdefault(sock, threading.RLock())
    deadline, overdue, seen = 0.0, False, None
    while True:
        try:
            with turn:
                return _sockets.attempt_tls(method, sock, args)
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

    def call(connection: Any, /, *args: Any) -> Any:
        sock = connection.owner
        if not isinstance(sock, socket.socket) or sock.gettimeout() == 0 or sock.fileno() < 0:
            return DECLINED  # over memory, non-blocking or closed: it does not wait
        result = (call_parking if is_green() else call_blocking)(method, sock, (connection, *args))
        return sock if method.__name__ == "shutdown" else result  # shutdown returns the socket that it saw

    return call


def install() -> None:
    for name in TIME_OUT_MESSAGES:
        builtin = getattr(_ssl._SSLSocket, name)  # type: ignore[attr-defined]
        divert_everywhere(builtin, replacement_for(builtin))
