"""`select.select`, `poll` and `epoll`, and so `selectors` and any event loop built on them.

The answer always comes from the real call with a time-out of zero. Treadle only supplies the waiting in between.
"""

import errno
import select
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from ...runtime.io import wait_fds
from ...runtime.waiting import checkpoint
from . import _sockets
from .diversion import (
    DECLINED,
    LONGEST_SLEEP,
    LONGEST_WAIT,
    Deadline,
    close_waking,
    divert,
    divert_everywhere,
    is_duration,
    original,
)

Poll = type(select.poll())
PLAIN_EVENTS = select.POLLIN | select.POLLOUT
RARE_EVENTS = ~(PLAIN_EVENTS | select.POLLERR | select.POLLHUP | select.POLLNVAL)

_select = original(select.select)
_poll = original(Poll.poll)
_epoll_close = original(select.epoll.close)
_epoll_poll = original(select.epoll.poll)


@contextmanager
def watching(masks: Mapping[int, int]) -> Iterator[Callable[[float | None], None]]:
    """Yields a function that waits until one of the events in `masks` may have happened, or for its time-out."""
    readable = [fd for fd, mask in masks.items() if mask & select.POLLIN]
    writable = [fd for fd, mask in masks.items() if mask & select.POLLOUT]
    rare = {fd: mask for fd, mask in masks.items() if mask & RARE_EVENTS or not mask & PLAIN_EVENTS}

    def wait(timeout: float | None) -> None:
        with suppress(TimeoutError):
            wait_fds(readable, writable, timeout)

    if masks and not rare:
        yield wait
        return
    # The poller knows only reading and writing. An epoll object turns any other event into being readable.
    with select.epoll() as relay:
        for fd, mask in rare.items():
            with suppress(PermissionError):  # a disk file, on which no rare event ever happens
                relay.register(fd, mask & ~PLAIN_EVENTS | select.EPOLLET)
        readable.append(relay.fileno())

        def wait_and_drain(timeout: float | None) -> None:
            wait(timeout)
            _epoll_poll(relay, 0)

        yield wait_and_drain


def descriptor(file: Any) -> int:
    return file if isinstance(file, int) else int(file.fileno())


def select_(readers: Any, writers: Any, urgent: Any, timeout: Any = None, /) -> Any:
    if timeout is not None and not is_duration(timeout, LONGEST_SLEEP):
        return DECLINED
    checkpoint()
    deadline = Deadline(timeout)
    groups = [group if isinstance(group, list) else list(group) for group in (readers, writers, urgent)]
    if any(ready := _select(*groups, 0)):
        return ready
    masks: dict[int, int] = {}
    for group, event in zip(groups, (select.POLLIN, select.POLLOUT, select.POLLPRI), strict=True):
        for fd in map(descriptor, group):
            masks[fd] = masks.get(fd, 0) | event
    with watching(masks) as wait:
        while not any(ready) and not deadline.passed:
            wait(deadline.left)
            ready = _select(*groups, 0)
    return ready


def poll(self: Any, milliseconds: Any = None, /) -> Any:
    if milliseconds is None or (isinstance(milliseconds, int | float) and -(2**31) <= milliseconds < 0):
        deadline = Deadline(None)
    elif is_duration(milliseconds, LONGEST_WAIT * 1000):
        deadline = Deadline(milliseconds / 1000)
    else:
        return DECLINED
    checkpoint()
    while not (ready := _poll(self, 0)) and not deadline.passed:
        try:
            with watching(_sockets.registered(self)) as wait:
                while not (ready := _poll(self, 0)) and not deadline.passed:
                    wait(deadline.left)
                return ready
        except OSError as error:
            if error.errno != errno.EBADF:  # poll reports a closed descriptor as an event
                raise
    return ready


def epoll_poll(self: select.epoll, /, timeout: Any = None, maxevents: Any = -1) -> Any:
    if isinstance(timeout, int | float) and -LONGEST_WAIT < timeout < 0:
        timeout = None
    if timeout is not None and not is_duration(timeout):
        return DECLINED
    checkpoint()
    deadline = Deadline(timeout)
    while not (ready := _epoll_poll(self, 0, maxevents)) and not deadline.passed:
        with suppress(TimeoutError):
            wait_fds([self.fileno()], [], deadline.left)
    return ready


def epoll_close(self: select.epoll, /) -> Any:
    return DECLINED if self.closed else close_waking(self.fileno(), _epoll_close, self)


def install() -> None:
    divert(select.select, select_)
    divert(Poll.poll, poll)
    divert(select.epoll.poll, epoll_poll)
    divert_everywhere(select.epoll.close, epoll_close)
