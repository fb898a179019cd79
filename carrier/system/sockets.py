"""Reading and writing a socket that has been found ready, where no flag keeps a single call from blocking.

Windows has no MSG_DONTWAIT, and macOS ignores it in `send`. Each call takes what the user passed, and its number.
"""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

LOW_WATER = 2048  # what a writable socket has room for, on macOS and the BSDs


def receive(file: object, fd: int, size: int) -> bytes:
    from _socket import socket

    with _borrowed(file, fd) as sock:
        return socket.recv(sock, size)


def send(file: object, fd: int, view: memoryview) -> int:
    """Send no more of a stream than is sure to fit. A datagram goes whole."""
    from _socket import SO_TYPE, SOCK_STREAM, SOL_SOCKET, socket

    with _borrowed(file, fd) as sock:
        may_block = sock.gettimeout() is None and sock.getsockopt(SOL_SOCKET, SO_TYPE) == SOCK_STREAM
        with view[: LOW_WATER if may_block else None] as part:
            return socket.send(sock, part)


def is_socket_object(file: object) -> bool:
    from _socket import socket

    return isinstance(file, socket)


@contextmanager
def _borrowed(file: object, fd: int) -> Iterator[Any]:
    """`file` if it is a socket object, or else one that stands for `fd` during the block."""
    import _socket

    if is_socket_object(file):
        yield file
        return
    # With a default time-out, a new socket object makes the descriptor non-blocking.
    changes_mode = _socket.getdefaulttimeout() is not None
    if changes_mode and sys.platform == "win32":  # which cannot say what the mode was
        raise OSError(errno.EINVAL, f"pass the socket object, not its number {fd}, while a default time-out is set")
    was_blocking = changes_mode and os.get_blocking(fd)
    # Windows cannot tell the family of an unbound socket, and no call here depends on it.
    sock = _socket.socket(_socket.AF_INET, _socket.SOCK_STREAM, 0, fd)
    try:
        if changes_mode:
            sock.setblocking(was_blocking)
        yield sock
    finally:
        sock.detach()
