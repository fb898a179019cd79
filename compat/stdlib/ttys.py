"""Reading a terminal. Outside canonical mode a read ends as VMIN and VTIME say, which `poll` does not tell."""

import errno
import os
import select
import termios

from ...carrier.system import terminals
from ...carrier.system.directions import READ
from ...runtime.core.codes import NEVER
from ...runtime.io import waits
from ...sync.io.turns import when_ready
from . import _sockets
from .diversion import original

_read = original(os.read)


def read(wait: waits.Wait, size: int, terminal: terminals.Terminal) -> bytes:
    def take(fd: int, count: int) -> bytes:
        data: bytes = _read(fd, count)
        if not data and terminal.has_master and _is_hung_up(fd):
            raise OSError(errno.EIO, os.strerror(errno.EIO))  # as for any read that is under way when the master closes
        return data

    watch = wait.watch
    least, patience = (1, 0.0) if terminal.is_master else _rule_of(watch.fd)
    if least > 1 and (patience or size < least):
        count = _await_bytes(wait, min(least, size), patience)
        return take(watch.fd, min(count, size) or size)
    if least == 0:
        if not patience:
            return take(watch.fd, size)
        wait.allow(patience)
    try:
        return bytes(when_ready(wait, READ, take, size))
    except TimeoutError:
        if not wait.overdue:  # a signal handler's
            raise
    return b""


def _rule_of(fd: int) -> tuple[int, float]:
    """VMIN, and VTIME in seconds. In canonical mode a read returns as soon as it is ready, as if they were 1 and 0."""
    try:
        _, _, _, modes, _, _, controls = termios.tcgetattr(fd)
    except termios.error:
        return 1, 0.0
    return (1, 0.0) if modes & termios.ICANON else (controls[termios.VMIN], controls[termios.VTIME] / 10)


def _is_hung_up(fd: int) -> bool:
    return bool(_sockets.events_of(fd, 0) & select.POLLHUP)


def _await_bytes(wait: waits.Wait, least: int, patience: float) -> int:
    """Returns how many bytes there are, once there are `least`, or `patience` has passed since the last one came."""
    watch, count = wait.watch, 0
    while True:
        former, count = count, terminals.unread(watch.fd)
        if count >= least or _is_hung_up(watch.fd):
            return count
        if count != former and patience:
            wait.allow(patience if count else NEVER)
        elif wait.overdue:
            return count
        if patience:
            wait.sleep()
        else:
            wait.nap()  # no event comes for fewer than VMIN bytes
