"""What stands in for descriptors on Windows.

There a socket's number is a handle, which `os.fstat`, `os.read` and `os.close` do not know, and `select` knows nothing
else. Files are numbered apart from sockets, so one number can name one of each.
"""

from __future__ import annotations

import errno
import os
import select
import stat
import sys
from typing import Any

from .directions import READ
from .sockets import is_socket_object

WINDOWS = sys.platform == "win32"


def is_socket(fd: int) -> bool:
    try:
        select.select([fd], [], [], 0)
    except OSError:
        return False
    return True


def check_unambiguous(file: object, fd: int) -> None:
    """Only a socket object can say which is meant by a number that names both a file and a socket."""
    if is_socket_object(file) or not is_socket(fd):
        return
    try:
        os.fstat(fd)
    except OSError:
        return
    raise OSError(
        errno.EINVAL, f"{fd} names both a file and a socket: pass the socket object, or use the file's methods"
    )


def is_ready(fd: int, direction: int) -> bool:
    """Raises OSError for a pipe or a device, of which Windows does not tell."""
    try:
        # A failed `connect` shows only in the third list.
        return any(select.select([fd], [], [], 0) if direction == READ else select.select([], [fd], [fd], 0))
    except OSError:
        if stat.S_ISREG(os.fstat(fd).st_mode):
            return True
    raise OSError(
        errno.ENOTSOCK,
        f"descriptor {fd} is a pipe or a device, and on Windows Treadle can wait only for sockets: "
        "use socket.socketpair(), or os.read and os.write in a thread with bound=True",
    )


def close(fd: int) -> None:
    import _socket

    (_socket.close if is_socket(fd) else os.close)(fd)


def is_running(process: int) -> bool:
    """Whether `os.waitpid` would wait for this handle. It is left to report a bad one."""
    import _winapi

    api: Any = _winapi
    try:
        return bool(api.WaitForSingleObject(process, 0) == api.WAIT_TIMEOUT)
    except OSError:
        return False
