"""Making a running task give way. The interrupt only asks: what happens is decided here, from the state as it is."""

from __future__ import annotations

from ...carrier.base import guard
from ..core import codes
from ..core.codes import NEVER
from ..core.config import CONFIG
from ..core.counters import COUNTERS
from ..core.pool import POOL
from ..core.readyqueue import READY
from ..core.task import Task
from . import affinity, scheduler, switching, waiting


def unlock() -> int:
    """Release the guard after waking someone, and give way at once if they are owed this carrier."""
    assert guard.is_held_or_shared()
    if POOL.preempt_requests:
        task: Task | None = guard.running()
        if task is not None and task.carrier is not None and task.carrier.preempt_requested:
            return reconsider(task)
    guard.unlock()
    return 0


def reconsider(task: Task) -> int:
    """Let the running task go on, or stop it, or put it back in the queue. The guard is held, and free on return."""
    assert guard.is_held()
    assert task.carrier is not None and task.carrier.current is task
    carrier = task.carrier
    requested = carrier.preempt_requested
    rotates = carrier.rotates
    POOL.clear_request(carrier)
    if task is carrier.idle_task or task.parked:
        guard.unlock()
    elif task.mask and not task.abandoned:
        task.deferred = True
        guard.unlock()
    elif task.stopped:
        task.state = codes.STOPPED
        waiting.suspend(task, NEVER)
    elif task.parker is not None:
        guard.unlock()
    else:
        _compete(task, requested, rotates or slice_is_over(task))
    return 0


def slice_is_over(task: Task) -> bool:
    return task.policy != codes.FIFO and task.used >= CONFIG.quantum


def _compete(task: Task, requested: bool, to_back: bool) -> None:
    assert task.state == codes.ACTIVE and task.carrier is not None
    carrier = task.carrier
    outranked = READY.top > task.level or (
        task.slice_expired and READY.top == task.level and READY.has_boosted(task.level)
    )
    requested = requested or carrier.state == codes.HANDED_OFF  # nobody asks a carrier that has no slot
    leaves = (requested and outranked) or (to_back and scheduler.top_for(carrier) >= task.level)
    leaves = leaves or affinity.is_outranked(task)
    if POOL.keeps_slot(carrier) and not leaves:
        guard.unlock()
    elif not carrier.engine.can_preempt():
        POOL.hand_off(carrier, scheduler.work_waits())
        guard.unlock()
    else:
        COUNTERS.preemptions += 1
        scheduler.note(codes.PREEMPTED, task)
        if to_back:
            task.used = 0.0
            READY.push(task, False)
        else:
            READY.push_front(task)
        switching.switch(task)


def unmask(task: Task) -> int:
    """Undo one `task.mask += 1`, and answer any interrupt that was held back. The guard is free."""
    task.mask -= 1
    if task.mask or task.carrier is None:
        return 0
    if not (task.deferred or task.stopped or scheduler.top_for(task.carrier) > task.level):
        return 0
    guard.lock()
    task.deferred = False
    if READY.top > task.level and not POOL.preempt_requests:
        scheduler.check_preemption(READY.top, False)
    return reconsider(task)
