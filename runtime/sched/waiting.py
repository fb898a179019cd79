"""How a thread waits.

A green thread leaves its carrier. Any other sleeps on a parker: an OS thread, a bound thread, or a green thread that
cannot leave its carrier just now.

Where a function says that the guard is held, it may be shared by a caller that has asked `sharing.can_wait`.
"""

from __future__ import annotations

import time

from ...carrier.base import guard
from ..core import codes, deadlines, waitqueue
from ..core.codes import NEVER
from ..core.pool import POOL
from ..core.readyqueue import READY
from ..core.reasons import Reason
from ..core.slots import SLOTS
from ..core.task import Task, WaitQueue
from ..core.timers import TIMERS
from . import cancellation, deadlock_cycles, registry, scheduler, sharing, stealing, switching


def wait(queue: WaitQueue, task: Task, reason: Reason, target: object, deadline: float) -> bool:
    """Wait in a queue, as a cancellation point. The guard is held, and free on return. Returns False on a time-out."""
    waitqueue.add(queue, task.waiter, task)
    return block(task, reason, target, deadline, True)


def block(task: Task, reason: Reason, target: object, deadline: float, cancellable: bool) -> bool:
    """Sleep until woken from one of the queues that the task has joined. The guard is held, and free on return.

    Either the task was woken and this returns True, or it was not and has left every queue. No exception can follow a
    wake-up, so nothing that was handed over is lost.
    """
    assert guard.is_held_or_shared()
    assert task.state == codes.ACTIVE
    if deadline == 0.0 or (cancellable and cancellation.is_pending(task)):
        scheduler.withdraw(task)
        guard.unlock()
        task.woken = False
    else:
        limit = min(deadline, task.deadline) if cancellable else deadline
        task.forever = limit == NEVER
        has_holder = _has_holder(task)
        if has_holder and task.forever:
            deadlock_cycles.refuse_to_close(task)
        task.state = codes.SLEEPING
        task.reason = reason
        task.awaits_thread = has_holder
        task.waits_on = target
        task.cancellable = cancellable
        task.used = 0.0
        task.slice_expired = False
        if has_holder:
            assert task.waiter.queue is not None
            scheduler.inherit(task.waiter.queue.owner)
        suspend(task, limit)
        task.waits_on = None
    if cancellable and not task.woken:
        cancellation.check(task)
    return task.woken


def _has_holder(task: Task) -> bool:
    """Whether it waits for a particular thread: the owner of a mutex, or one that it is joining."""
    if task.waiter.queue is None:
        return False
    return task.waiter.queue.owner is not None or task.waiter.queue.awaited is not None


def suspend(task: Task, deadline: float) -> int:
    """Take a task that is asleep or stopped off the processor. The guard is held, and free on return."""
    assert guard.is_held_or_shared()
    assert task.state == codes.SLEEPING or task.state == codes.STOPPED
    if POOL.observer is not None:
        scheduler.note(codes.WAITED if task.state == codes.SLEEPING else codes.HALTED, task)
    if task.stopped:
        if task.stoppers is not None:
            scheduler.wake_all(task.stoppers)
        if task.abandoned:
            scheduler.withdraw(task)
            task.state = codes.STOPPED
            deadline = NEVER
    if task.parker is not None:
        return _park(task, deadline)
    assert task.carrier is not None
    if guard.shared_slot() or task.carrier.engine.can_leave():
        if deadline != NEVER:
            if guard.shared_slot():
                SLOTS.add_timer(task, deadline)
            else:
                TIMERS.add(task, deadline)
            POOL.need_monitor_at(deadline)
        switching.switch(task)
    else:
        _park_with_carrier(task, deadline)
    return 0


def _park_with_carrier(task: Task, deadline: float) -> int:
    assert task.carrier is not None
    task.parker = task.carrier.parker
    try:
        return _park(task, deadline)
    finally:
        if task.carrier is not None:  # or else it forked, and is an OS thread from now on
            task.parker = None


def _park(task: Task, deadline: float) -> int:
    assert task.parker is not None
    task.parker.until = deadline
    if task.carrier is not None:
        POOL.hand_off(task.carrier, scheduler.work_waits())
    while task.state != codes.ACTIVE:
        left = deadline - guard.now() if task.state == codes.SLEEPING else NEVER
        if left <= 0:
            scheduler.wake(task, False, False)
            continue
        task.parked = True
        guard.unlock()
        try:
            task.parker.park(left)
        except BaseException as error:
            if _ends_wait(task, error):
                task.waits_on = None
                raise
        guard.lock()
        task.parked = False
    guard.unlock()
    return 0


def _ends_wait(task: Task, error: BaseException) -> bool:
    """A signal handler raised. If the task was woken meanwhile, the wait succeeds and the exception comes after it."""
    guard.lock()
    task.parked = False
    if task.state == codes.SLEEPING:
        scheduler.wake(task, False, False)
    guard.unlock()
    if task.woken and not guard.raise_soon(error):
        guard.lock()
        replaced = task.thrown
        task.thrown = error
        guard.unlock()
        del replaced
    return not task.woken


def sleep(s: float, /) -> None:
    """Wait for a time, and let other threads use the carrier meanwhile.

    Args:
        s: How many seconds. Zero is the same as `yield_now()`.

    Raises:
        ValueError: `s` is negative or NaN.
        Cancelled: The thread was cancelled before or during the wait.
    """
    length = deadlines.duration(s, "the time to sleep")
    if length == 0:
        yield_now()
        return
    task = registry.current()
    deadline = guard.now() + length
    if not (guard.SHARES and sharing.enter(task)):
        guard.lock()
    elif not sharing.can_wait(task):
        guard.upgrade()
    block(task, Reason.SLEEP, None, deadline, True)


def yield_now(_: None = None, /) -> None:
    """Go to the back of this thread's priority level, so that the other ready threads of that level run first.

    It takes no arguments. The one in its signature is there only to make the call faster.

    Raises:
        Cancelled: The thread has been cancelled.
    """
    if _ is not None:  # the parameter is there because CPython has no fast call for a C function without one
        raise TypeError("yield_now() takes no arguments")
    task = registry.current()
    cancellation.check(task)
    give_way(task)


def give_way(task: Task) -> int:
    if task.parker is not None:
        return _let_go_of_gil()
    assert task.state == codes.ACTIVE and task.carrier is not None
    if not (guard.SHARES and sharing.enter(task)):
        guard.lock()
    elif not sharing.can_yield(task):
        guard.upgrade()
    task.used = 0.0
    task.slice_expired = False
    if POOL.due:
        switching.fire_timers()
    if task.stopped:
        task.state = codes.STOPPED
        suspend(task, NEVER)
    elif READY.top < task.level and task.carrier.local_top < task.level and not _has_peers_in_slot(task):
        guard.unlock()
    elif guard.shared_slot() or task.carrier.engine.can_leave():
        if not (guard.SHARES and SLOTS.open and stealing.place(task, False)):
            READY.push(task, False)
        if POOL.observer is not None:
            scheduler.note(codes.YIELDED, task)
        switching.switch(task)
    else:
        POOL.hand_off(task.carrier, True)
        guard.unlock()
        task.carrier.parker.park(0.0)  # drops the GIL; a patched time.sleep would come back here
    return 0


def _has_peers_in_slot(task: Task) -> bool:
    """Whether its slot's queue has a task that is at least as urgent."""
    assert task.carrier is not None
    return guard.SHARES and SLOTS.level >= task.level and stealing.has_own_tasks(task.carrier)


def _let_go_of_gil() -> int:
    time.sleep(0)
    return 0


def checkpoint() -> None:
    """A cancellation point that does not wait. Call it now and then in a long computation.

    Raises:
        Cancelled: The thread has been cancelled, or a `timeout` block around this call has run out.
    """
    cancellation.check(registry.current())


def is_green() -> bool:
    """Whether the caller is a green thread, so that waiting through Treadle frees a carrier."""
    task: Task | None = guard.running()
    return task is not None and task.parker is None
