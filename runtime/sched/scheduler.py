"""Making tasks ready, and seeing that the right ones run.

The guard is held, or shared by a caller that has asked sharing.py whether it can wake these tasks.

The rule: the carriers that hold slots run the most urgent tasks. Whatever could break it calls `check_preemption`,
which wakes a parked carrier, or asks the one with the least urgent task to preempt it.
"""

from __future__ import annotations

from ...carrier.base import activity, guard
from ..core import codes, waitqueue
from ..core.codes import NEVER
from ..core.config import CONFIG
from ..core.poller import POLLER
from ..core.pool import POOL
from ..core.readyqueue import READY
from ..core.reasons import Reason
from ..core.slots import SLOTS
from ..core.task import Carrier, Task, Waiter, WaitQueue
from ..core.timers import TIMERS
from . import affinity, stealing


def note(event: int, task: Task) -> None:
    """Tell the trace, if one is being taken, of something that happened to a task."""
    if POOL.observer is not None:
        POOL.observer.note(event, task, None)


def top_for(carrier: Carrier) -> int:
    """The most urgent level that has a task which this carrier should see to."""
    if guard.SHARES and carrier.slot and SLOTS.ready_in(SLOTS.first, carrier.slot):
        return max(READY.top, SLOTS.level)
    return max(READY.top, carrier.local_top)


def work_waits() -> bool:
    return shared_work_waits() or (guard.SHARES and SLOTS.has_work(SLOTS.first))


def shared_work_waits() -> bool:
    """Whether there is work that any carrier can take without stealing."""
    return READY.top != codes.IDLE_LEVEL or POOL.due


def make_ready(task: Task, boosted: bool) -> None:
    assert guard.is_held_or_shared()
    assert task.state != codes.ACTIVE and task.state != codes.ZOMBIE
    if task.stopped:
        task.state = codes.STOPPED
        note(codes.HALTED, task)
    elif task.parker is None:
        if guard.SHARES and SLOTS.open and stealing.place(task, boosted):
            return
        READY.push(task, boosted)
        if not CONFIG.pins or task.carrier is None or not affinity.alert(task.carrier, task.level, boosted):
            check_preemption(task.level, boosted)
    else:
        task.state = codes.ACTIVE
        task.parker.unpark()
        note(codes.RAN, task)
        if task.carrier is not None:
            POOL.rouse_monitor()


def check_preemption(level: int, boosted: bool) -> None:
    """A task is ready at this level: see that it gets a carrier now, if it is owed one."""
    assert guard.is_held()
    if POOL.dozing:
        POOL.rouse_monitor()
    if POOL.running < POOL.slots and POOL.fill_slot():
        return
    if level > POOL.floor or boosted:
        _preempt_below(2 * level + boosted)


def _preempt_below(rank: int) -> None:
    """Preempt the task of lowest rank, if that is lower than this. Within a level, an expired slice ranks lower."""
    lowest = None
    POOL.floor = codes.LEVELS
    unseen = POOL.running
    carrier = POOL.first_near_running()
    while unseen:
        assert carrier is not None
        if carrier.state == codes.RUNNING:
            unseen -= 1
            task = carrier.current
            POOL.floor = min(POOL.floor, task.level)
            its_rank = 2 * task.level + (carrier.protected or not task.slice_expired)
            if its_rank < rank and not carrier.preempt_requested and not task.mask:
                lowest = carrier
                rank = its_rank
        carrier = carrier.next
    if lowest is not None:
        request_preemption(lowest)


def request_preemption(carrier: Carrier) -> None:
    """Have a carrier reconsider. If it is the caller's own, that happens in `preemption.unlock`."""
    assert guard.is_held()
    if not carrier.preempt_requested and not POOL.directed:
        carrier.preempt_requested = True
        POOL.preempt_requests += 1
        interrupt(carrier)


def interrupt(carrier: Carrier) -> None:
    """Signal a carrier if it is running Python. If it is not, the monitor does so once it is."""
    assert guard.is_held()
    if carrier.current is not carrier.idle_task and carrier.current is not guard.running():
        POOL.rouse_monitor()
        if carrier.engine.activity(carrier) == activity.IN_PYTHON:
            carrier.engine.interrupt(carrier)


# Ending a wait


def wake(task: Task, woken: bool, boosted: bool) -> None:
    """End a task's wait. This takes it off every queue, so no second waker can find it.

    A task that awaits I/O as its `timeout` block runs out counts as woken, since its event may not have been harvested
    yet. It tries its call once more, and is cancelled if it must wait again.
    """
    assert guard.is_held_or_shared()
    assert task.state == codes.SLEEPING
    if POOL.observer is not None:
        POOL.observer.note(codes.WOKE, task, guard.running() if woken and not boosted else None)
    task.woken = woken or (task.awaits_io and 0.0 < task.deadline <= guard.now())
    withdraw(task)
    make_ready(task, boosted and task.policy == codes.IO)


def wake_first(queue: WaitQueue) -> None:
    assert queue.first is not None and queue.first.task is not None
    queue.first.chosen = True
    wake(queue.first.task, True, False)


def wake_all(queue: WaitQueue) -> None:
    assert guard.protects(queue)
    while queue.first is not None:
        wake_first(queue)


def wake_understudies(task: Task) -> None:
    """It has been stopped, or made less urgent."""
    assert guard.is_held()
    if task.understudies is not None and not POOL.directed:
        wake_all(task.understudies)


def withdraw(task: Task) -> None:
    assert guard.is_held_or_shared()
    task.reason = Reason.NONE
    task.awaits_thread = False
    if task.awaits_io:
        task.awaits_io = False
        count_io_wait(-1)
    if task.wake_at != NEVER:
        if guard.SHARES:
            SLOTS.remove_timer(task)
        else:
            TIMERS.remove(task)
    waiter = task.waiter
    while waiter.sibling is not None:
        _leave_queue(waiter)
        waiter = waiter.sibling
    _leave_queue(waiter)


def count_io_wait(change: int) -> None:
    if guard.shared_slot():
        slot = SLOTS.get(guard.shared_slot())
        slot.io_waits += change
    else:
        POLLER.waits += change


def _leave_queue(waiter: Waiter) -> None:
    if waiter.queue is None:
        return
    if waiter.queue.owner is None:
        waitqueue.remove(waiter)
    else:
        owner = waiter.queue.owner
        waitqueue.remove(waiter)
        inherit(owner)


# Priorities


def inherit(task: Task | None) -> None:
    """Bring a task to the level that it is due, and then the owner of what it waits for, and so on."""
    while task is not None:
        level = waitqueue.due_level(task)
        if level == task.level:
            return
        _move(task, level)
        if task.waiter.queue is None:
            return
        task = task.waiter.queue.owner


def _move(task: Task, level: int) -> None:
    assert guard.is_held()
    if level < task.level:
        wake_understudies(task)
    if task.state == codes.RUNNABLE and task.parker is None:
        SLOTS.withdraw(task)
        task.level = level
        make_ready(task, False)
        return
    task.level = level
    if task.awaits_io:
        POLLER.top_level = max(POLLER.top_level, level)
    if task.state == codes.ACTIVE and task.carrier is not None:
        POOL.floor = min(POOL.floor, level)
        if SLOTS.open and task.carrier.state == codes.RUNNING:
            stealing.lower_level_to(level)
        if task.carrier.local_top > level:
            request_preemption(task.carrier)
        if READY.top > level:
            check_preemption(READY.top, False)
    waiter: Waiter | None = task.waiter
    while waiter is not None:
        queue = waiter.queue
        if queue is not None:
            waitqueue.remove(waiter)
            waitqueue.add(queue, waiter, task)
        waiter = waiter.sibling
