"""Choosing a carrier's next task, and switching to it.

The guard is held, or shared by a caller that has asked sharing.py whether it can leave its carrier.
"""

from __future__ import annotations

from ...carrier.base import guard
from ..core import codes
from ..core.config import CONFIG
from ..core.counters import COUNTERS
from ..core.poller import POLLER
from ..core.pool import POOL
from ..core.readyqueue import READY
from ..core.slots import SLOTS
from ..core.task import Carrier, Task
from . import affinity, io_dispatch, scheduler, stealing


def switch(task: Task) -> None:
    """Take a live thread off its carrier. Only the explorer's `Director.hand_to` does that by another way.

    Returns when the task runs again, with the guard free and perhaps on another carrier.
    """
    assert guard.is_held_or_shared()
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
    if guard.shared_slot():
        return _pick_from_slot(carrier)
    assert guard.is_held()
    if POOL.due:
        carrier.current = carrier.idle_task
        fire_timers()
    if CONFIG.pins:
        task = affinity.take(carrier)
    elif guard.SHARES and SLOTS.open:
        task = stealing.take(carrier)
    elif READY.top == codes.IDLE_LEVEL or not POOL.keeps_slot(carrier):
        task = carrier.idle_task
    else:
        task = READY.pop()
    if task is not carrier.idle_task:
        if _board(task, carrier):
            COUNTERS.migrations += 1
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


def _pick_from_slot(carrier: Carrier) -> Task:
    slot = SLOTS.get(carrier.slot)
    assert slot.is_next()
    task = carrier.current = slot.pop()
    slot.migrations += _board(task, carrier)
    slot.switches += 1
    return task


def _board(task: Task, carrier: Carrier) -> bool:
    """Returns whether it last ran on another carrier."""
    assert task.state == codes.RUNNABLE
    task.state = codes.ACTIVE
    carrier.protected = READY.starving and task.slice_expired
    carrier.switches += 1
    if task.carrier_number == carrier.number:
        return False
    moves = task.carrier is not None
    if moves:
        scheduler.note(codes.MOVED, task)
    task.carrier = carrier
    task.carrier_number = carrier.number
    return moves


def fire_timers() -> None:
    """Wake whoever's time has come, and see to the poller and the slots' queues if the monitor has asked for that."""
    assert guard.is_held()
    POOL.due = False
    if guard.SHARES and SLOTS.untended:
        io_dispatch.empty_inboxes()
        stealing.tend()
        if READY.top != codes.IDLE_LEVEL:
            scheduler.check_preemption(READY.top, READY.has_boosted(READY.top))
    if POLLER.due:
        io_dispatch.serve()
    now = guard.now()
    timers = SLOTS.first_timers()
    while timers.earliest <= now:
        assert timers.first is not None
        scheduler.wake(timers.first, False, True)
        if guard.SHARES:
            timers = SLOTS.first_timers()
    POOL.need_monitor_at(timers.earliest)
