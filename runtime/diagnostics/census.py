"""Questions about the tasks at one instant, answered without visiting each."""

from __future__ import annotations

from ...carrier.base import activity, guard
from ..core import codes
from ..core.codes import NEVER
from ..core.pool import POOL
from ..core.readyqueue import READY
from ..core.reasons import Reason
from ..core.slots import SLOTS
from ..core.task import Task
from ..sched.registry import REGISTRY


def count_states() -> tuple[int, int, int, int]:
    """How many started threads there are, and how many of them are runnable, active and stopped."""
    active = 0
    guard.lock()
    SLOTS.fold(SLOTS.first)
    threads = REGISTRY.totals().unfinished
    runnable = _count_ready()
    stopped = REGISTRY.stopped
    carrier = POOL.carriers
    while carrier is not None:
        task = carrier.current
        if task is not carrier.idle_task and task.state == codes.ACTIVE and not task.abandoned:
            active += 1
            stopped -= task.stopped
        carrier = carrier.next
    guard.unlock()
    return threads, runnable, active, stopped


def _count_ready() -> int:
    return READY.count + READY.local_count + SLOTS.ready(SLOTS.first)


def has_ready_task() -> bool:
    """Whether a task is in the shared queue, or in a slot's."""
    guard.lock()
    found = _count_ready() > READY.local_count
    guard.unlock()
    return found


def holders() -> list[tuple[Task, int]]:
    """The tasks that are in a C call or cannot leave their carriers, each with the engine's address for the cause."""
    found = []
    carrier = POOL.carriers
    while carrier is not None:
        guard.lock()
        task = carrier.current
        holds = False
        address = 0
        if task is not carrier.idle_task and (codes.RUNNING <= carrier.state <= codes.HANDED_OFF or carrier.dedicated):
            is_in_a_call = not task.parked and carrier.engine.activity(carrier) == activity.OUTSIDE_PYTHON
            address = carrier.engine.held_at(carrier, is_in_a_call)
            holds = is_in_a_call or task.parked or task.pinned or (carrier.state == codes.HANDED_OFF and address != 0)
        guard.unlock()
        if holds:
            found.append((task, address))
        carrier = carrier.next
    return found


def wait_of(task: Task) -> tuple[object, Task | None]:
    """What the task waits on, and the owner of that if it is a mutex."""
    guard.lock()
    target = None if task.reason == Reason.NONE else task.waits_on
    owner = None if task.waiter.queue is None else task.waiter.queue.owner
    guard.unlock()
    return target, owner


def time_left(task: Task) -> float:
    """The seconds until the clock ends the task's wait, or `NEVER`."""
    guard.lock()
    deadline = NEVER
    if task.state == codes.SLEEPING:
        deadline = task.wake_at if task.parker is None else task.parker.until
    guard.unlock()
    return max(deadline - guard.now(), 0.0)


def keep_name(task: Task) -> None:
    """The task is ending. If a trace is being taken, this is its last chance to learn what to call the task."""
    if POOL.observer is None or guard.reentered():
        return
    guard.lock()
    observer = POOL.observer
    guard.unlock()
    if observer is not None:
        observer.keep_name(task)


def runs_a_task() -> bool:
    """Whether a carrier of this runtime is running a task."""
    return _finds_running(False)


def runs_python() -> bool:
    """Whether a carrier of this runtime is running a task, and is not in a C call."""
    return _finds_running(True)


def _finds_running(in_python: bool) -> bool:
    guard.lock()
    found = False
    carrier = POOL.carriers
    while not found and carrier is not None:
        if codes.RUNNING <= carrier.state <= codes.BOUND and carrier.current.state == codes.ACTIVE:
            found = not in_python or carrier.engine.activity(carrier) == activity.IN_PYTHON
        carrier = carrier.next
    guard.unlock()
    return found


def all_blocked() -> bool:
    """Whether no started thread is running or ready to, and none has a deadline."""
    guard.lock()
    SLOTS.fold(SLOTS.first)
    still = _count_ready() == 0 and not SLOTS.has_timers()
    carrier = POOL.carriers
    while still and carrier is not None:
        task = carrier.current
        if task is not carrier.idle_task and not task.abandoned:
            still = task.state == codes.STOPPED or (task.state == codes.SLEEPING and task.forever)
        carrier = carrier.next
    guard.unlock()
    return still
