"""`select.select`, `poll` and `epoll`, and so `selectors` and any event loop built on them.

The answer always comes from the real call with a time-out of zero. Treadle only supplies the waiting in between.
"""

import errno
import select
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from ...carrier.system.directions import READ, WRITE
from ...carrier.system.epoll import EPOLL
from ...runtime.core.codes import NEVER
from ...runtime.core.deadlines import deadline_in
from ...runtime.core.reasons import Reason
from ...runtime.io import waits, watches
from ...runtime.sched.waiting import checkpoint
from . import _sockets
from .diversion import (
    DECLINED,
    LONGEST_SLEEP,
    LONGEST_WAIT,
    close_waking,
    divert,
    divert_everywhere,
    is_duration,
    original,
)

Poll = type(select.poll())
T = TypeVar("T")
WRITE_EVENTS = select.POLLOUT | select.POLLWRNORM | select.POLLWRBAND
RARE_PAUSE = 0.05  # between looks when the poller has no descriptor: the selector thread does not hear of urgent data

_select = original(select.select)
_poll = original(Poll.poll)
_epoll_close = original(select.epoll.close)
_epoll_poll = original(select.epoll.poll)


def until_found(look: Callable[[], T], masks: Mapping[int, int], deadline: float) -> T:
    """Repeats `look` until it finds one of the events in `masks`, or the time is up."""
    sides = [(fd, WRITE) for fd, mask in masks.items() if mask & WRITE_EVENTS]
    sides += [(fd, READ) for fd, mask in masks.items() if mask & ~WRITE_EVENTS or not mask]
    wants_urgent = any(mask & select.POLLPRI for mask in masks.values())
    while True:
        interests = [(watches.watch_of(fd), direction) for fd, direction in sides]
        with waits.Wait(interests, Reason.FDS, deadline) as wait:
            # These calls go by number, so after `dup2` it is the new file that counts.
            while all(watch.fd == fd for (watch, _), (fd, _) in zip(interests, sides, strict=True)):
                if (found := look()) or wait.overdue:
                    return found
                wait.sleep(RARE_PAUSE if wants_urgent and not EPOLL.is_open else NEVER)


def descriptor(file: Any) -> int:
    return file if isinstance(file, int) else int(file.fileno())


def select_(readers: Any, writers: Any, urgent: Any, timeout: Any = None, /) -> Any:
    if timeout is not None and not is_duration(timeout, LONGEST_SLEEP):
        return DECLINED
    if not all(hasattr(group, "__iter__") for group in (readers, writers, urgent)):
        return DECLINED
    checkpoint()
    deadline = deadline_in(timeout)
    groups = [list(readers), list(writers), list(urgent)]  # as they are now: another thread may change them
    if any(ready := _select(*groups, 0)):
        return ready
    numbers = [list(map(descriptor, group)) for group in groups]
    masks: dict[int, int] = {}
    for fds, event in zip(numbers, (select.POLLIN, select.POLLOUT, select.POLLPRI), strict=True):
        for fd in fds:
            masks[fd] = masks.get(fd, 0) | event

    def look() -> list[set[int]]:
        found = _select(*numbers, 0)
        return list(map(set, found)) if any(found) else []

    found = until_found(look, masks, deadline) or [set()] * 3
    return tuple(
        [file for file, fd in zip(group, fds, strict=True) if fd in chosen]
        for group, fds, chosen in zip(groups, numbers, found, strict=True)
    )


def poll(self: Any, milliseconds: Any = None, /) -> Any:
    if milliseconds is None or (isinstance(milliseconds, int | float) and -(2**31) <= milliseconds < 0):
        deadline = NEVER
    elif is_duration(milliseconds, LONGEST_WAIT * 1000):
        deadline = deadline_in(milliseconds / 1000)
    else:
        return DECLINED
    checkpoint()
    if ready := _poll(self, 0):
        return ready
    masks, copy = _sockets.registered(self), select.poll()  # as it is now: another thread may change it
    for fd, mask in masks.items():
        copy.register(fd, mask)
    while True:
        try:
            return until_found(lambda: _poll(copy, 0), masks, deadline)
        except OSError as error:
            if error.errno != errno.EBADF:
                raise
        if ready := _poll(copy, 0):  # poll reports a closed descriptor as an event
            return ready


def epoll_poll(self: select.epoll, /, timeout: Any = None, maxevents: Any = -1) -> Any:
    if isinstance(timeout, int | float) and -LONGEST_WAIT < timeout < 0:
        timeout = None
    if timeout is not None and not is_duration(timeout):
        return DECLINED
    checkpoint()
    deadline = deadline_in(timeout)
    if ready := _epoll_poll(self, 0, maxevents):
        return ready
    return until_found(lambda: _epoll_poll(self, 0, maxevents), {self.fileno(): select.POLLIN}, deadline)


def epoll_close(self: select.epoll, /) -> Any:
    return DECLINED if self.closed else close_waking(self.fileno(), _epoll_close, self)


def install() -> None:
    divert(select.select, select_)
    divert(Poll.poll, poll)
    divert(select.epoll.poll, epoll_poll)
    divert_everywhere(select.epoll.close, epoll_close)
