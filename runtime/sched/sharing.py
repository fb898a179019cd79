"""When an operation may share the guard with other carriers, and so need not lock it. See docs/scaling.md.

An operation enters, asks whether it can do what it is about to, and upgrades if it cannot:

    if not (guard.SHARES and sharing.enter_with(task, queue)):
        guard.lock()
    elif must_wait and not sharing.can_wait(task):
        guard.upgrade()

It has changed nothing by then, and the rest of its code is the same either way. With a GIL, `guard.SHARES` is a
constant that lets the C compiler drop all but the `lock`. Most of these functions are `nogil`, only so that they count
no references.
"""

from __future__ import annotations

from ...carrier.base import guard
from ...carrier.base.guard import Latch
from ..core import codes
from ..core.pool import POOL
from ..core.readyqueue import READY
from ..core.slots import SLOTS
from ..core.task import Task, Waiter, WaitQueue
from . import stealing

MOST_WOKEN = 64  # at once. More are better spread over the carriers from the start.


# Entering. Each of these returns False with nothing held, or True with the guard shared.


def enter(task: Task | None) -> bool:
    """`task` is the caller's. It may then change itself."""
    if task is None or task.carrier is None:
        return False
    number = task.carrier.slot
    if not number or not guard.share(number):
        return False
    if task.carrier.slot == number and not task.carrier.preempt_requested and POOL.observer is None:
        return True
    guard.unlock()
    return False


def enter_with(task: Task | None, latch: Latch) -> bool:
    if not enter(task):
        return False
    if guard.latch(latch):
        return True
    guard.unlock()
    return False


# What the caller can do with the guard shared


def can_ready(task: Task) -> bool:
    """Whether this task, which is new or asleep, can go in the caller's slot queue."""
    if task.level != SLOTS.level or task.parker is not None or task.stopped:
        return False
    return not POOL.dozing and stealing.is_watched()


def can_wake(queue: WaitQueue, count: int) -> bool:
    """Whether it can wake so many from a queue whose latch it has, or all of them if `count` is -1."""
    return _can_wake_from(queue.first, count, MOST_WOKEN)


def _can_wake_from(waiter: Waiter | None, count: int, room: int) -> bool:
    if waiter is None or count == 0:
        return True
    assert waiter.task is not None
    if room == 0 or waiter.task.waiter.sibling is not None or not can_ready(waiter.task):
        return False
    return _can_wake_from(waiter.next, count - 1, room - 1)


def can_wait(task: Task) -> bool:
    assert task.carrier is not None
    return _can_switch(task) and task.parker is None and task.carrier.engine.can_leave()


def can_wait_for_mutex(task: Task, queue: WaitQueue) -> bool:
    assert queue.owner is not None
    return guard.latch(queue.owner) and _can_wait_for(task, queue.owner)


def can_join(task: Task, target: Task, first_joiners: WaitQueue) -> bool:
    """The caller has the target's latch, and will give it `first_joiners` if it has no queue for them yet."""
    return guard.latch(first_joiners if target.joiners is None else target.joiners) and _can_wait_for(task, target)


def can_wake_joiners(task: Task) -> bool:
    """The caller has the task's latch."""
    return task.joiners is None or (guard.latch(task.joiners) and can_wake(task.joiners, -1))


def _can_wait_for(task: Task, holder: Task) -> bool:
    """Such a wait must neither lend priority nor close a cycle."""
    assert guard.protects(holder)
    return guard.latch(task) and holder.level >= task.level and not holder.awaits_thread and can_wait(task)


def can_hand_over(task: Task, queue: WaitQueue) -> bool:
    """Whether the owner of a mutex can pass it to the first waiter."""
    assert queue.first is not None and queue.first.task is not None
    if task.level != task.base_level or queue.owner is not task or not can_wake(queue, 1):
        return False
    return guard.latch(task) and guard.latch(queue.first.task)


def can_yield(task: Task) -> bool:
    assert task.carrier is not None
    if stealing.has_own_tasks(task.carrier):
        return stealing.is_watched() and can_wait(task)
    return READY.top < task.level and not POOL.due and not task.stopped


def can_end(task: Task) -> bool:
    """Nobody need be told that it was the last thread, or the last that is not a daemon, since the next is another."""
    if task.stoppers is not None or task.abandoned or not _can_switch(task):
        return False
    assert task.carrier is not None
    following = SLOTS.get(task.carrier.slot).queue.first
    assert following is not None
    return task.daemon or not following.daemon


def _can_switch(task: Task) -> bool:
    assert task.carrier is not None and task.state == codes.ACTIVE
    if POOL.due or POOL.dozing or POOL.running > POOL.slots or task.carrier.dedicated:
        return False
    return task.level == SLOTS.level and not task.stopped and SLOTS.get(task.carrier.slot).is_next()
