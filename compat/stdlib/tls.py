"""TLS over sockets. OpenSSL is never left to wait: it says which way it is stuck, and the thread parks on that."""

import _ssl
import socket
import ssl
from collections.abc import Callable
from typing import Any

from ...carrier.native import engine
from ...runtime.sched import cancellation, registry, waiting
from ...runtime.sched.waiting import sleep
from . import _sockets
from ._sockets import attempt_tls, await_reply, park_tls, waiting_socket
from .diversion import DECLINED, divert_everywhere, original

TIME_OUT_MESSAGES = {
    "do_handshake": "The handshake operation timed out",
    "read": "The read operation timed out",
    "write": "The write operation timed out",
    "shutdown": "The shutdown operation timed out",
}
FIRST_NAP, LONGEST_NAP = 20e-6, 0.01  # while another carrier is in a try on the same connection


def call_parking(method: Callable[..., Any], sock: socket.socket, args: tuple[Any, ...], reads: bool) -> Any:
    cancellation.check(registry.current())
    deadline = await_reply(sock, args[0]) if reads else 0.0
    overdue, seen, writing, nap = False, None, False, FIRST_NAP
    while True:
        try:
            while (result := attempt_tls(sock, args[0], method, args, reads)) is DECLINED:
                sleep(nap)
                nap = min(2 * nap, LONGEST_NAP)
            return result
        except ssl.SSLWantReadError:
            writing = False
        except ssl.SSLWantWriteError:
            writing = True
        if overdue:
            raise TimeoutError(TIME_OUT_MESSAGES[method.__name__])
        deadline, overdue, seen = park_tls(sock, writing, deadline, overdue, seen)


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

    def call(*args: Any) -> Any:
        if (sock := waiting_socket(args[0].owner)) is None:
            return DECLINED  # over memory, non-blocking or closed: it does not wait
        result = call_parking(method, sock, args, reads) if waiting.is_green() else call_blocking(method, sock, args)
        return sock if shuts_down else result  # shutdown returns the socket that it saw

    return call


def install() -> None:
    engine.redirect(*_sockets.find_openssl(_ssl._SSLSocket))  # type: ignore[attr-defined]
    for name in TIME_OUT_MESSAGES:
        builtin = getattr(_ssl._SSLSocket, name)  # type: ignore[attr-defined]
        divert_everywhere(builtin, replacement_for(builtin))
