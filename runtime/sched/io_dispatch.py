"""Turning the kernel's events on descriptors into wake-ups. The guard is held throughout."""

from __future__ import annotations

from ...carrier.base import guard
from ...carrier.system import directions
from ...carrier.system.epoll import EPOLL
from ..core.poller import POLLER, Side, Watch
from . import scheduler


def serve() -> None:
    """Take a batch of events from the kernel, and wake those who wait for them."""
    assert guard.is_held()
    POLLER.due = False
    if POLLER.is_needed() and not POLLER.harvesting:
        _dispatch(EPOLL.harvest())


def serve_when_idle() -> None:
    """The same, for a carrier with no task. The guard is free during the system call, so that the others can go on."""
    assert guard.is_held()
    if POLLER.is_needed() and not POLLER.harvesting:
        POLLER.due = False
        POLLER.harvesting = True
        guard.unlock()
        count = EPOLL.harvest()
        guard.lock()
        POLLER.harvesting = False
        _dispatch(count)


def _dispatch(count: int) -> None:
    POLLER.harvests += 1
    for index in range(count):
        watch = POLLER.find(EPOLL.fd_at(index))
        if watch is not None:
            report(watch, EPOLL.directions_at(index))


def report(watch: Watch, ready: int) -> None:
    """Wake those who wait for a descriptor in these directions."""
    assert guard.is_held()
    watch.news += 1
    if ready & directions.READ:
        _inform(watch.reading, watch.armed)
    if ready & directions.WRITE:
        _inform(watch.writing, watch.armed)


def _inform(side: Side, armed: int) -> None:
    queue = side.waiters
    side.informed = 0
    if queue.first is not None and armed & side.direction:
        assert queue.first.task is not None
        side.informed = queue.first.task.number
    while queue.first is not None:
        assert queue.first.task is not None
        scheduler.wake(queue.first.task, True, True)
