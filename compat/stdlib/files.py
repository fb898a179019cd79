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

from ...carrier.system import syscalls, terminals
from ...carrier.system.directions import READ, WRITE
from ...runtime.core.reasons import Reason
from ...runtime.io.waits import Wait
from ...runtime.io.watches import identity_of, watch_of
from ...runtime.sched.waiting import checkpoint
from ...sync.io.descriptors import ON_DISK, until_done
from ...sync.io.turns import when_ready
from . import disk, streams, ttys
from .buffers import MOST_BUFFERS, Room, view_of
from .diversion import DECLINED, close_waking, divert, divert_everywhere, is_descriptor, original

CHUNK = 65536

_read, _write, _fcntl = original(os.read), original(os.write), original(fcntl.fcntl)
_file_close = original(io.FileIO.close)


def kind_that_blocks(fd: object, *, writing: bool) -> int | None:
    """The type of the file, if `fd` is open for that, blocking, and of a kind that can be waited for."""
    if not is_descriptor(fd):
        return None
    try:
        if (kind := syscalls.identify(fd)[0]) in ON_DISK:
            return None
        flags = _fcntl(fd, fcntl.F_GETFL)
    except OSError:
        return None
    return None if flags & os.O_NONBLOCK or flags & os.O_ACCMODE == (os.O_RDONLY if writing else os.O_WRONLY) else kind


def read(fd: int, kind: int, size: int) -> bytes:
    """The kernel's blocking read."""
    if kind == stat.S_IFSOCK:
        with streams.SocketWait(fd, False) as socket_wait:
            if identity_of(socket_wait.watch)[0] == kind:  # until the wait was entered, `dup2` could change that
                return streams.gather(socket_wait, min(size, 2**31 - 1)).data
    with Wait([(watch_of(fd), READ)], Reason.READABLE) as wait:
        watch = wait.watch
        if (kind := identity_of(watch)[0]) in ON_DISK:
            return bytes(_read(watch.fd, size))
        if kind == stat.S_IFCHR and (terminal := terminals.identify(watch.fd)):
            return ttys.read(wait, size, terminal)
        if kind != stat.S_IFCHR:  # a device may take long, or stop short if told not to wait
            with suppress(NotImplementedError):
                return bytes(until_done(wait, syscalls.read_now, kind, size))
        # A named pipe that has yet to have a writer is at its end, but not ready.
        if kind == stat.S_IFIFO and syscalls.access_mode(watch.fd) == os.O_RDONLY:
            with suppress(NotImplementedError):
                return bytes(until_done(wait, syscalls.read_pipe_now, size))
        return bytes(when_ready(wait, READ, _read, size))


def write(fd: int, kind: int, view: memoryview) -> int:
    """The kernel's blocking write: all of it, or the count so far if it fails part of the way through."""
    if kind == stat.S_IFSOCK:
        with streams.SocketWait(fd, True) as socket_wait:
            if identity_of(socket_wait.watch)[0] == kind:
                return streams.send_all(socket_wait, view)
    written = 0
    try:
        with Wait([(watch_of(fd), WRITE)], Reason.WRITABLE) as wait:
            while written < len(view):
                with view[written:] as rest:
                    written += write_some(wait, rest)
    except OSError as error:
        if not streams.ends_short(error, written):
            raise
    return written


def write_some(wait: Wait, view: memoryview) -> int:
    """Writes at least one byte, parking until there is room."""
    if (kind := identity_of(wait.watch)[0]) in ON_DISK:
        return int(_write(wait.watch.fd, view))
    with suppress(NotImplementedError):
        return int(until_done(wait, syscalls.write_now, kind, view))
    # This kind of file has no non-blocking write. Room in a pipe means room for PIPE_BUF bytes; of others we know less.
    with view[: select.PIPE_BUF if kind == stat.S_IFIFO else None] as part:
        return int(when_ready(wait, WRITE, _write, part))


def is_size(size: object) -> bool:
    return isinstance(size, int) and 0 < size < 2**63


def os_read(fd: Any, size: Any, /) -> Any:
    if (kind := kind_that_blocks(fd, writing=False)) is None or not is_size(size):
        return DECLINED
    checkpoint()
    return read(fd, kind, size)


def os_readv(fd: Any, buffers: Any, /) -> Any:
    if not isinstance(buffers, list | tuple) or (kind := kind_that_blocks(fd, writing=False)) is None:
        return DECLINED
    with Room(buffers) as room:
        if not room.size:
            return DECLINED
        checkpoint()
        return room.fill(read(fd, kind, room.size))


def os_readinto(fd: Any, buffer: Any, /) -> Any:
    return os_readv(fd, [buffer])


def os_write(fd: Any, data: Any, /) -> Any:
    if (kind := kind_that_blocks(fd, writing=True)) is None or (view := view_of(data)) is None:
        return DECLINED
    with view:
        checkpoint()
        return write(fd, kind, view)


def os_writev(fd: Any, buffers: Any, /) -> Any:
    if not isinstance(buffers, list | tuple) or len(buffers) > MOST_BUFFERS:
        return DECLINED
    if kind_that_blocks(fd, writing=True) is None:
        return DECLINED
    try:
        data = b"".join(buffers)
    except TypeError:
        return DECLINED
    return os_write(fd, data)


def is_closed(file: io.FileIO) -> bool:
    """Whatever a subclass says."""
    return bool(vars(io.FileIO)["closed"].__get__(file))


def file_that_blocks(file: io.FileIO, allowed: Callable[[io.FileIO], bool]) -> int | None:
    if is_closed(file) or not allowed(file):
        return None
    return kind_that_blocks(io.FileIO.fileno(file), writing=allowed is io.FileIO.writable)


def read_file(file: io.FileIO, kind: int, size: int) -> bytes | None:
    """A file object gives None for EAGAIN, which a socket's own limit can cause."""
    try:
        return read(io.FileIO.fileno(file), kind, size)
    except BlockingIOError:
        return None


def file_read(file: io.FileIO, size: Any = -1, /) -> Any:
    if size is None or (isinstance(size, int) and size < 0):
        return file_readall(file)
    if (kind := file_that_blocks(file, io.FileIO.readable)) is None or not is_size(size):
        return DECLINED
    return read_file(file, kind, size)


def file_readinto(file: io.FileIO, buffer: Any, /) -> Any:
    if (kind := file_that_blocks(file, io.FileIO.readable)) is None:
        return DECLINED
    with Room([buffer]) as room:
        if not room.size:
            return DECLINED
        data = read_file(file, kind, room.size)
        return None if data is None else room.fill(data)


def file_readall(file: io.FileIO, /) -> Any:
    if (kind := file_that_blocks(file, io.FileIO.readable)) is None:
        return DECLINED
    chunks: list[bytes] = []
    while chunk := read_file(file, kind, CHUNK):
        chunks.append(chunk)
    return b"".join(chunks) if chunks else chunk


def file_write(file: io.FileIO, data: Any, /) -> Any:
    if (kind := file_that_blocks(file, io.FileIO.writable)) is None or (view := view_of(data)) is None:
        return DECLINED
    with view, suppress(BlockingIOError):
        return write(io.FileIO.fileno(file), kind, view)
    return None


def file_close(file: io.FileIO, /) -> Any:
    if is_closed(file) or not file.closefd:
        return DECLINED
    return close_waking(io.FileIO.fileno(file), _file_close, file)


def install() -> None:
    divert(os.read, os_read)
    divert(os.readv, os_readv)
    if hasattr(os, "readinto"):  # new in 3.14
        divert(os.readinto, os_readinto)
    divert(os.write, os_write)
    divert(os.writev, os_writev)
    disk.check_layout()
    divert(io.FileIO.read, disk.unless_on_disk(file_read))
    divert(io.FileIO.readinto, disk.unless_on_disk(file_readinto))
    divert(io.FileIO.readall, disk.reading_all(file_readall))
    divert(io.FileIO.write, disk.unless_on_disk(file_write))
    divert_everywhere(io.FileIO.close, disk.closing(file_close))
