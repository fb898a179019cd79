"""`os.sendfile`, and so `socket.sendfile`.

The call has no flag that keeps it from blocking, and O_NONBLOCK would reach the socket's other users for as long as a
slow disk took. So for a blocking socket the file is read a piece at a time, without the GIL, and sent as any data is.
"""

import fcntl
import os
import stat
from typing import Any

from ...carrier.system import syscalls
from ...carrier.system.directions import WRITE
from ...runtime.core.reasons import Reason
from ...runtime.io import waits, watches
from ...runtime.sched.waiting import checkpoint
from ...sync.io.turns import when_ready
from .diversion import DECLINED, divert, is_descriptor, original
from .files import kind_that_blocks
from .streams import SocketWait, ends_short, is_stream

PIECE = 256 * 1024
MOST = 0x7FFFF000  # what Linux moves in one call

_sendfile, _fcntl = original(os.sendfile), original(fcntl.fcntl)


def sendfile(out_fd: Any, in_fd: Any, offset: Any, count: Any) -> Any:
    kind = kind_that_blocks(out_fd, writing=True)
    if kind not in (stat.S_IFSOCK, stat.S_IFIFO) or not is_descriptor(in_fd):
        return DECLINED
    if not isinstance(count, int) or not 0 < count < 2**62 or not (offset is None or isinstance(offset, int)):
        return DECLINED
    checkpoint()
    if kind == stat.S_IFIFO:  # there the call takes what fits, and waits only for a pipe that is full
        with waits.Wait([(watches.watch_of(out_fd), WRITE)], Reason.WRITE) as wait:
            return when_ready(wait, WRITE, _sendfile, in_fd, offset, count)
    _sendfile(out_fd, in_fd, offset, 0)  # for the kernel's own errors
    if not is_stream(out_fd) or not can_copy(in_fd):
        return DECLINED
    with SocketWait(out_fd, True) as socket_wait:
        return copy(socket_wait, in_fd, offset, min(count, MOST))


def can_copy(fd: int) -> bool:
    """Whether any part of the file can be read, and read again."""
    status = os.fstat(fd)
    has_content = stat.S_ISBLK(status.st_mode) or (stat.S_ISREG(status.st_mode) and status.st_size > 0)
    return has_content and not _fcntl(fd, fcntl.F_GETFL) & os.O_DIRECT


def copy(wait: SocketWait, source: int, offset: int | None, count: int) -> int:
    """Returns the count so far if it fails part of the way through. A parked thread holds none of the file."""
    start = os.lseek(source, 0, os.SEEK_CUR) if offset is None else offset
    identity = syscalls.identify(source)
    sent = 0
    try:
        while sent < count:
            piece = os.pread(source, min(count - sent, PIECE), start + sent)
            if not piece or syscalls.identify(source) != identity:  # its number may have gone to another file
                break
            taken = watches.attempt(wait.watch, syscalls.write_now, (stat.S_IFSOCK, piece)) or 0
            is_full = taken < len(piece)
            del piece
            if taken:
                sent += taken
                wait.restart()
                if offset is None:
                    os.lseek(source, start + sent, os.SEEK_SET)
            if is_full:
                wait.sleep()
            elif sent < count:
                checkpoint()
    except OSError as error:
        if not ends_short(error, sent):
            raise
    return sent


def install() -> None:
    divert(os.sendfile, sendfile)
