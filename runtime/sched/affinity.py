"""Choosing a task on an engine that cannot move one: it stays on the carrier that started it. The guard is held.

Every task still joins the one ready queue, so the order is the same as on an engine that can. A carrier that finds
another's task at the front passes it on:

- to a parked carrier, along with a slot, which is its own if none is free;
- to the local queue of a busy one, which serves that ahead of the queue's tasks of the same level.

A carrier puts its local queue back in the shared one before it parks, so that no task waits where nobody looks.
"""

from __future__ import annotations

from ...carrier.base import guard
from ..core import codes, readyqueue
from ..core.pool import POOL
from ..core.readyqueue import READY
from ..core.task import Carrier, Task


def take(carrier: Carrier) -> Task:
    """The carrier's next task, or its idle task."""
    assert guard.is_held()
    while (READY.top != codes.IDLE_LEVEL or carrier.local_top != codes.IDLE_LEVEL) and POOL.keeps_slot(carrier):
        if _local_is_next(carrier):
            return _pop_local(carrier)
        task = READY.pop()
        if task.carrier is None:
            carrier.residents += 1
        elif task.carrier is not carrier:
            _pass_on(task, carrier)
            continue
        READY.passing = READY.passing or carrier.local_top == task.level
        return task
    return carrier.idle_task


def _local_is_next(carrier: Carrier) -> bool:
    """Its tasks have been at the front of the queue, so within their level only the boosted lane may pass them."""
    if carrier.local_top != READY.top:
        return carrier.local_top > READY.top
    local_queue = readyqueue.local_queue_of(carrier)
    return READY.starving or not READY.has_boosted(READY.top) or not local_queue.first_has_expired()


def _pop_local(carrier: Carrier) -> Task:
    local_queue = readyqueue.local_queue_of(carrier)
    local_queue.starving = READY.starving
    task = local_queue.pop()
    READY.passing = local_queue.passing
    task.in_local_queue = False
    READY.local_count -= 1
    carrier.local_top = local_queue.top
    return task


def _pass_on(task: Task, finder: Carrier) -> None:
    owner = task.carrier
    assert owner is not None
    local_queue = readyqueue.local_queue_of(owner)
    local_queue.push(task, task.boosted)
    task.in_local_queue = True
    READY.local_count += 1
    owner.local_top = local_queue.top
    about_to_park = owner.state == codes.HANDED_OFF and owner.current is owner.idle_task  # it looks once more first
    if (owner.state == codes.PARKED or about_to_park) and POOL.running >= POOL.slots:
        POOL.assign(finder, codes.HANDED_OFF)
    if about_to_park and POOL.running < POOL.slots:
        POOL.assign(owner, codes.RUNNING)
    alert(owner, task.level, task.boosted)


def alert(carrier: Carrier, level: int, boosted: bool) -> bool:
    """A task of this carrier's is ready: wake the carrier, or preempt it if the task is owed it now.

    Returns False if the carrier has no slot, and there is none to give it.
    """
    assert guard.is_held()
    POOL.rouse_monitor()
    if carrier.state == codes.PARKED and POOL.running < POOL.slots:
        POOL.assign(carrier, codes.RUNNING)
        POOL.wake(carrier)
    elif carrier.state == codes.RUNNING and not carrier.preempt_requested and not POOL.directed:
        running = carrier.current
        its_rank = 2 * running.level + (carrier.protected or not running.slice_expired)
        if running is not carrier.idle_task and 2 * level + boosted > its_rank:
            carrier.preempt_requested = True
            POOL.preempt_requests += 1
            carrier.engine.interrupt(carrier)
    return carrier.state == codes.RUNNING


def is_outranked(task: Task) -> bool:
    """Whether a running task owes its carrier to one in the local queue, which no other carrier can serve."""
    carrier = task.carrier
    assert carrier is not None
    if carrier.local_top != task.level:
        return carrier.local_top > task.level
    local_queue = readyqueue.local_queue_of(carrier)
    return task.slice_expired and not carrier.protected and local_queue.has_boosted(task.level)


def return_local_queue(carrier: Carrier) -> int:
    """The carrier is about to park. Returns the level of the most urgent task that is ready."""
    local_queue = readyqueue.local_queue_of(carrier)
    while carrier.local_top != codes.IDLE_LEVEL:
        task = local_queue.last()
        READY.remove(task)
        READY.push_front(task)
    return READY.top
