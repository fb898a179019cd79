"""Choosing a carrier's next task, and switching to it. The guard is held throughout."""

from __future__ import annotations

from ...carrier.base import guard
from ..core import codes
from ..core.config import CONFIG
from ..core.counters import COUNTERS
from ..core.poller import POLLER
from ..core.pool import POOL
from ..core.readyqueue import READY
from ..core.task import Carrier, Task
from ..core.timers import TIMERS
from . import affinity, io_dispatch, scheduler


def switch(task: Task) -> None:
    """Take a live thread off its carrier. Only the explorer's `Director.hand_to` does that by another way.

    Returns when the task runs again, with the guard free and perhaps on another carrier.
    """
    assert guard.is_held()
    assert task is guard.running() and task.parker is None
    assert task.carrier is not None and task.carrier.current is task
    assert task.state == codes.RUNNABLE or task.state == codes.SLEEPING or task.state == codes.STOPPED
    following = pick(task.carrier)
    if following is task:
        guard.unlock()
    else:
        task.carrier.engine.switch(following)


def pick(carrier: Carrier) -> Task:
    """Choose the carrier's next task, which is its idle task if there is none for it."""
    assert guard.is_held()
    if POOL.due:
        carrier.current = carrier.idle_task
        fire_timers()
    if CONFIG.pins:
        task = affinity.take(carrier)
    elif READY.top == codes.IDLE_LEVEL or not POOL.keeps_slot(carrier):
        task = carrier.idle_task
    else:
        task = READY.pop()
    if task is not carrier.idle_task:
        assert task.state == codes.RUNNABLE
        task.state = codes.ACTIVE
        if task.carrier_number != carrier.number:
            if task.carrier is not None:
                COUNTERS.migrations += 1
                scheduler.note(codes.MOVED, task)
            task.carrier = carrier
            task.carrier_number = carrier.number
        carrier.protected = READY.starving and task.slice_expired
        carrier.switches += 1
        COUNTERS.switches += 1
        POOL.floor = min(POOL.floor, task.level)
        if POOL.observer is not None:
            POOL.observer.note(codes.RAN, task, None)
    carrier.current = task
    if POOL.preempt_requests:
        POOL.clear_request(carrier)
    if READY.top > POOL.floor and not POOL.preempt_requests:
        scheduler.check_preemption(READY.top, False)
    return task


def fire_timers() -> None:
    """Wake whoever's time has come, and serve the poller if the monitor has asked for that."""
    assert guard.is_held()
    POOL.due = False
    if POLLER.due:
        io_dispatch.serve()
    now = guard.now()
    while TIMERS.earliest <= now:
        assert TIMERS.first is not None
        scheduler.wake(TIMERS.first, False, True)
    POOL.need_monitor_at(TIMERS.earliest)
