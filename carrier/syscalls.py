"""System calls on descriptors that do not wait, whatever O_NONBLOCK says.

This is the version for an uncompiled Treadle. Where syscalls.pyx is built it is imported instead, and keeps the GIL.
"""

import errno
import os
import select
import stat

from .directions import READ, WRITE


def identify(fd: int) -> tuple[int, int, int]:
    """The type, device and inode of the open file. Raises OSError if there is none."""
    status = os.fstat(fd)
    return stat.S_IFMT(status.st_mode), status.st_dev, status.st_ino


def is_ready(fd: int, direction: int) -> bool:
    """Whether a read, or a write, would return at once. Raises OSError if the descriptor is not open."""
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
    if kind != stat.S_IFSOCK:
        raise NotImplementedError
    import _socket

    return _on_socket(fd, _socket.socket.recv, size, _socket.MSG_DONTWAIT)  # type: ignore[return-value]


def write_now(fd: int, kind: int, data: memoryview) -> int | None:
    """Like `read_now`. Returns how many bytes were written."""
    if kind != stat.S_IFSOCK:
        raise NotImplementedError
    import _socket

    return _on_socket(fd, _socket.socket.send, data, _socket.MSG_DONTWAIT)  # type: ignore[return-value]


def _on_socket(fd: int, method: object, *args: object) -> object:
    import _socket

    if _socket.getdefaulttimeout() is not None:  # a new socket object would set O_NONBLOCK
        raise NotImplementedError
    borrowed = _socket.socket(fileno=fd)
    try:
        return method(borrowed, *args)  # type: ignore[operator]
    except OSError as error:
        if error.errno != errno.EAGAIN:
            raise
        return None
    finally:
        borrowed.detach()
