"""System calls on descriptors that do not wait, whatever O_NONBLOCK says.

This is the version for an uncompiled Treadle. Where syscalls.pyx is built it is imported instead, and keeps the GIL.
"""

import errno
import os
import select
import stat
import sys
from contextlib import suppress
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


def access_mode(fd: int) -> int:
    """O_RDONLY, O_WRONLY or O_RDWR. Windows cannot tell, and gives the last."""
    if windows.WINDOWS:
        return os.O_RDWR
    import fcntl

    return fcntl.fcntl(fd, fcntl.F_GETFL) & os.O_ACCMODE


def close(fd: int) -> None:
    """For a descriptor of Treadle's own. It is no cancellation point, reports no error, and lets go of the GIL."""
    with suppress(OSError):
        os.close(fd)


def replace(source: int, fd: int, inheritable: bool) -> int:
    """`dup2`, onto a different descriptor whose file stays open elsewhere. Returns an errno. The guard may be held."""
    try:
        os.dup2(source, fd, inheritable)
    except OSError as error:
        return error.errno or errno.EBADF
    return 0


def read_now(fd: int, kind: int, size: int) -> bytes | None:
    """Up to `size` bytes from a file of that type, or None if it has none yet.

    Raises NotImplementedError where the system has no such call for the file.
    """
    data: bytes | None = _on_socket(fd, kind, "recv", size)
    return data


def read_pipe_now(fd: int, size: int) -> bytes | None:
    """Like `read_now`, and good for a named pipe too. The descriptor must be open only for reading, or this writes."""
    raise NotImplementedError


def write_now(fd: int, kind: int, data: memoryview) -> int | None:
    """Like `read_now`. Returns how many bytes were written."""
    count: int | None = _on_socket(fd, kind, "send", data)
    return count


def read_ready(fd: int, size: int) -> bytes | None:
    """The plain call, for a file that is ready. It lets go of the GIL in case it waits, and `patch` leaves it alone.

    Returns None, or raises BlockingIOError, if it is to be tried again.
    """
    return os.read(fd, size)


def write_ready(fd: int, data: memoryview) -> int | None:
    """Like `read_ready`. Returns how many bytes were written."""
    return os.write(fd, data)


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
