"""System calls on descriptors that do not wait, whatever O_NONBLOCK says.

This is the version for an uncompiled Treadle. Where syscalls.pyx is built it is imported instead, and keeps the GIL.
"""

import os
import select
import stat
import sys
from typing import Any

from . import windows
from .directions import READ, WRITE


def identify(fd: int) -> tuple[int, int, int]:
    """The type, device and inode of the open file. Raises OSError if there is none."""
    if windows.WINDOWS and windows.is_socket(fd):
        return stat.S_IFSOCK, 0, 0
    status = os.fstat(fd)
    return stat.S_IFMT(status.st_mode), status.st_dev, status.st_ino


def is_ready(fd: int, direction: int) -> bool:
    """Whether a read, or a write, would return at once. Raises OSError if the descriptor is not open."""
    if windows.WINDOWS:
        return windows.is_ready(fd, direction)
    if hasattr(select, "poll"):
        probe = select.poll()
        probe.register(fd, select.POLLIN if direction == READ else select.POLLOUT)
        found = probe.poll(0)
        if not found or not found[0][1] & select.POLLNVAL:  # macOS says that of devices too
            return bool(found)
    return any(select.select([fd] if direction == READ else [], [fd] if direction == WRITE else [], [], 0))


def read_now(fd: int, kind: int, size: int) -> bytes | None:
    """Up to `size` bytes from a file of that type, or None if it has none yet.

    Raises NotImplementedError where the system has no such call for the file.
    """
    data: bytes | None = _on_socket(fd, kind, "recv", size)
    return data


def write_now(fd: int, kind: int, data: memoryview) -> int | None:
    """Like `read_now`. Returns how many bytes were written."""
    count: int | None = _on_socket(fd, kind, "send", data)
    return count


def _on_socket(fd: int, kind: int, method: str, request: object) -> Any:
    if kind != stat.S_IFSOCK or sys.platform != "linux":
        raise NotImplementedError
    import _socket

    # Told that it is non-blocking already, a new socket object leaves O_NONBLOCK alone, even with a default time-out.
    borrowed = _socket.socket(_socket.AF_INET, _socket.SOCK_STREAM | _socket.SOCK_NONBLOCK, 0, fd)
    try:
        return getattr(borrowed, method)(request, _socket.MSG_DONTWAIT)
    except BlockingIOError:
        return None
    finally:
        borrowed.detach()
