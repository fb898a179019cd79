"""The calls besides `close` that take a number from its file: `os.dup2` and `os.closerange`."""

import fcntl
import os
from typing import Any

from ...carrier.system import syscalls
from ...runtime.io import watches
from ...sync.io.descriptors import ON_DISK
from . import disk
from .diversion import DECLINED, close_waking, divert_everywhere, is_descriptor, original

FIRST_SPARE = 3  # above the standard streams, even if one is closed

_closerange, _dup2, _fcntl = original(os.closerange), original(os.dup2), original(fcntl.fcntl)


def dup2(fd: Any, fd2: Any, inheritable: Any = True) -> Any:
    if not is_descriptor(fd) or not is_descriptor(fd2) or fd == fd2 or not isinstance(inheritable, int):
        return DECLINED
    try:
        return replace(fd, fd2, inheritable)
    finally:
        disk.forget(fd2)


def replace(fd: int, fd2: int, inheritable: int) -> Any:
    while True:
        try:
            syscalls.identify(fd)
            watch = None if syscalls.identify(fd2)[0] in ON_DISK else watches.watch_of(fd2)
        except OSError:
            watch = None
        if watch is None:
            return _dup2(fd, fd2, inheritable)
        former = watches.identity_of(watch)
        try:
            spare = _fcntl(fd2, fcntl.F_DUPFD_CLOEXEC, FIRST_SPARE)
        except OSError:  # there is no descriptor to keep the old file by, so to its waiters this is a close
            return close_waking(fd2, lambda target: _dup2(fd, target, inheritable), fd2)
        if watches.replace(fd, fd2, spare, bool(inheritable), watch, former):
            return fd2


def closerange(low: Any, high: Any, /) -> Any:
    if not is_descriptor(low) or not is_descriptor(high):
        return DECLINED
    disk.forget_all()
    for end in [*sorted(fd for fd in watches.own_descriptors() if low <= fd < high), high]:
        numbers = watches.watched_in(low, end)
        for fd in numbers:
            watches.closing(fd)
        if low < end:
            _closerange(low, end)
        for fd in numbers:
            watches.after_closing(fd)
        low = end + 1
    return None


def install() -> None:
    divert_everywhere(os.dup2, dup2)
    divert_everywhere(os.closerange, closerange)
