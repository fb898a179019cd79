"""Reading and writing pipes, terminals and the like, through `os` and through file objects.

Disk files are always "ready", so their calls run as they are, and a spare carrier covers a slow one.
"""

import fcntl
import io
import os
import select
import stat
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ...carrier import syscalls
from ...carrier.directions import READ, WRITE
from ...runtime.io import wait_readable, wait_writable
from ...runtime.waiting import checkpoint
from ...sync.descriptors import ON_DISK
from .diversion import DECLINED, close_waking, divert, divert_everywhere, is_descriptor, original

CHUNK = 65536

_read, _write, _fcntl = original(os.read), original(os.write), original(fcntl.fcntl)
_file_close = original(io.FileIO.close)


def can_block(fd: object, *, writing: bool) -> bool:
    """Whether `fd` is open for that, blocking, and of a kind that can be waited for."""
    if not is_descriptor(fd):
        return False
    try:
        if syscalls.identify(fd)[0] in ON_DISK:
            return False
        flags = _fcntl(fd, fcntl.F_GETFL)
    except OSError:
        return False
    return not flags & os.O_NONBLOCK and flags & os.O_ACCMODE != (os.O_RDONLY if writing else os.O_WRONLY)


def view_of(data: Any) -> memoryview | None:
    """The bytes of `data`, or None if there are none or CPython would refuse it."""
    try:
        return memoryview(data).cast("B") or None
    except (TypeError, ValueError):
        return None


def until_readable(fd: int) -> None:
    while not syscalls.is_ready(fd, READ):
        wait_readable(fd)


def write_some(fd: int, view: memoryview) -> int:
    """Writes at least one byte, parking until there is room."""
    kind = syscalls.identify(fd)[0]
    with suppress(NotImplementedError):
        while (count := syscalls.write_now(fd, kind, view)) is None:
            wait_writable(fd)
        return count
    # This kind of file has no non-blocking write. Room in a pipe means room for PIPE_BUF bytes; of others we know less.
    while not syscalls.is_ready(fd, WRITE):
        wait_writable(fd)
    return int(_write(fd, view[: select.PIPE_BUF] if kind == stat.S_IFIFO else view))


def write_all(fd: int, view: memoryview) -> int:
    """Like the kernel's blocking write: all of it, or the count so far if it fails part of the way through."""
    written = 0
    try:
        while written < len(view):
            written += write_some(fd, view[written:])
    except OSError:
        if not written:
            raise
    return written


def wants_bytes(request: Any) -> bool:
    """Whether the size, buffer or buffers given to a read have room for anything."""
    if isinstance(request, int):
        return request > 0
    return any(map(view_of, request if isinstance(request, list | tuple) else [request]))


def os_read(fd: Any, request: Any, /) -> Any:
    if can_block(fd, writing=False) and wants_bytes(request):
        checkpoint()
        until_readable(fd)
    return DECLINED


def os_write(fd: Any, data: Any, /) -> Any:
    if not can_block(fd, writing=True) or (view := view_of(data)) is None:
        return DECLINED
    checkpoint()
    with view:
        return write_all(fd, view)


def os_writev(fd: Any, buffers: Any, /) -> Any:
    if not can_block(fd, writing=True) or not isinstance(buffers, list | tuple):
        return DECLINED
    try:
        data = b"".join(buffers)
    except TypeError:
        return DECLINED
    return os_write(fd, data)


def is_closed(file: io.FileIO) -> bool:
    """Whatever a subclass says."""
    return bool(vars(io.FileIO)["closed"].__get__(file))


def file_can_block(file: io.FileIO, allowed: Callable[[io.FileIO], bool]) -> bool:
    if is_closed(file) or not allowed(file):
        return False
    return can_block(io.FileIO.fileno(file), writing=allowed is io.FileIO.writable)


def file_read(file: io.FileIO, size: Any = -1, /) -> Any:
    if size is None or (isinstance(size, int) and size < 0):
        return file_readall(file)
    return file_readinto(file, size)


def file_readinto(file: io.FileIO, request: Any, /) -> Any:
    if file_can_block(file, io.FileIO.readable) and wants_bytes(request):
        until_readable(io.FileIO.fileno(file))
    return DECLINED


def file_readall(file: io.FileIO, /) -> Any:
    if not file_can_block(file, io.FileIO.readable):
        return DECLINED
    chunks: list[bytes] = []
    while not chunks or chunks[-1]:
        until_readable(io.FileIO.fileno(file))
        chunks.append(_read(io.FileIO.fileno(file), CHUNK))
    return b"".join(chunks)


def file_write(file: io.FileIO, data: Any, /) -> Any:
    if not file_can_block(file, io.FileIO.writable) or (view := view_of(data)) is None:
        return DECLINED
    with view:
        return write_all(io.FileIO.fileno(file), view)


def file_close(file: io.FileIO, /) -> Any:
    if is_closed(file) or not file.closefd:
        return DECLINED
    return close_waking(io.FileIO.fileno(file), _file_close, file)


def install() -> None:
    for name in ("read", "readv", "readinto"):  # readinto is new in 3.14
        if hasattr(os, name):
            divert(getattr(os, name), os_read)
    divert(os.write, os_write)
    divert(os.writev, os_writev)
    divert(io.FileIO.read, file_read)
    divert(io.FileIO.readinto, file_readinto)
    divert(io.FileIO.readall, file_readall)
    divert(io.FileIO.write, file_write)
    divert_everywhere(io.FileIO.close, file_close)
