"""Turning the kernel's events on descriptors into wake-ups. The guard is held, except where a function says otherwise.

One carrier at a time harvests. While all of them are busy, it only sorts the events into their slots' inboxes, and each
carrier delivers its own with the guard shared.
"""

from __future__ import annotations

from ...carrier.base import guard
from ...carrier.system import directions
from ...carrier.system.epoll import EPOLL
from ..core.poller import POLLER, Side, Watch
from ..core.pool import POOL
from ..core.slots import SLOTS, Slot
from ..core.task import Task, WaitQueue
from . import scheduler, sharing, stealing


def serve() -> None:
    """Take a batch of events from the kernel, and wake those who wait for them."""
    assert guard.is_held()
    POLLER.due = False
    if POLLER.is_needed() and not POLLER.harvesting:
        _dispatch(EPOLL.harvest())


def serve_when_idle(idle_task: Task) -> None:
    """The same, for a carrier with no task. The guard is free during the system call, so that the others can go on."""
    assert guard.is_held() and idle_task.carrier is not None
    if not idle_task.carrier.slot:
        SLOTS.claim(idle_task.carrier)
    if POLLER.is_needed() and not POLLER.harvesting:
        POLLER.due = False
        POLLER.harvesting = True
        guard.unlock()
        count = EPOLL.harvest()
        guard.lock()
        POLLER.harvesting = False
        _dispatch(count)
    if idle_task.carrier.slot and SLOTS.get(idle_task.carrier.slot).has_mail():
        guard.unlock()
        read_inbox(idle_task)
        guard.lock()
    if idle_task.carrier.slot:
        _top_up(SLOTS.get(idle_task.carrier.slot))


def _top_up(own: Slot) -> None:
    """A carrier that a harvest gave little to do would soon harvest again, while others have more than they can do."""
    busier = stealing.far_busier_than(own)
    if busier is not None or own.count == 0:
        empty_inboxes()
    if busier is not None:
        stealing.share_out(busier, own)


def _dispatch(count: int) -> None:
    POLLER.harvests += 1
    posts = guard.SHARES and SLOTS.open != 0 and stealing.keeps_boosted_tasks()
    for index in range(count):
        event = EPOLL.fd_at(index) << 3 | EPOLL.directions_at(index)
        home = POLLER.home_of(event >> 3) if posts and not _is_urgent(event >> 3) else 0
        if not (home and SLOTS.get(home).is_claimed() and SLOTS.get(home).post(event)):
            _deliver(event)
    if posts:
        POOL.rouse_monitor()


def _is_urgent(fd: int) -> bool:
    """Whether a waiter outranks the tasks that carriers run. A look at the watch is slow, and is seldom needed."""
    watch = POLLER.find(fd) if POLLER.top_level > SLOTS.level else None
    return watch is not None and (_outranks(watch.reading.waiters) or _outranks(watch.writing.waiters))


def _outranks(queue: WaitQueue) -> bool:
    return queue.first is not None and queue.first.level > SLOTS.level


def _deliver(event: int) -> None:
    watch = POLLER.find(event >> 3)
    if watch is not None:
        report(watch, event & 7)


def read_inbox(task: Task) -> None:
    """Deliver the events that wait for the running task's carrier. The guard is free."""
    while task.carrier is not None and task.carrier.slot:
        if not sharing.enter(task):
            guard.lock()
            break
        slot = SLOTS.get(guard.shared_slot())
        if not slot.has_mail():
            guard.unlock()
            return
        event = slot.peek()
        if not _can_deliver(event):
            guard.upgrade()
            break
        slot.delivered += 1
        _deliver(event)
        guard.unlock()
    else:
        return
    empty_inboxes()
    guard.unlock()


def _can_deliver(event: int) -> bool:
    watch = POLLER.find(event >> 3)
    if watch is None:
        return True
    if not guard.latch(watch.reading.waiters) or not guard.latch(watch.writing.waiters):
        return False
    return sharing.can_wake(watch.reading.waiters, -1) and sharing.can_wake(watch.writing.waiters, -1)


def empty_inboxes() -> None:
    assert guard.is_held()
    slot = SLOTS.first
    while slot is not None:
        while slot.has_mail():
            _deliver(slot.peek())
            slot.delivered += 1
        slot = slot.next


def report(watch: Watch, ready: int) -> None:
    """Wake those who wait for a descriptor in these directions."""
    assert guard.protects(watch.reading.waiters)
    watch.news += 1
    if ready & directions.UNUSUAL:
        watch.is_unusual = True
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
