"""Choosing a task on an engine that cannot move one: it stays on the carrier that started it. The guard is held.

Every task still joins the one ready queue, so the order is the same as on an engine that can. A carrier that finds
another's task at the front passes it on:

- to a parked carrier, along with a place, which is its own if none is free;
- to the backlog of a busy one, which serves that ahead of the queue's tasks of the same level.

A carrier puts its backlog back in the queue before it parks, so that no task waits where nobody looks.
"""

from __future__ import annotations

from ..core import codes
from ..core.pool import POOL
from ..core.readyqueue import READY, ReadyQueue
from ..core.task import Carrier, Task


def take(carrier: Carrier) -> Task:
    """The carrier's next task, or its home."""
    while (READY.top != codes.IDLE_LEVEL or carrier.backlog_top != codes.IDLE_LEVEL) and POOL.keeps_place(carrier):
        if _backlog_is_next(carrier):
            return _pop_backlog(carrier)
        task: Task = READY.pop()
        if task.carrier is None:
            carrier.residents += 1
        elif task.carrier is not carrier:
            _pass_on(task, carrier)
            continue
        READY.passing = READY.passing or carrier.backlog_top == task.level
        return task
    home: Task = carrier.home
    return home


def _backlog_is_next(carrier: Carrier) -> bool:
    """Its tasks have been at the front of the queue, so within their level only the express lane may pass them."""
    if carrier.backlog_top != READY.top:
        return carrier.backlog_top > READY.top
    backlog: ReadyQueue = carrier.backlog
    return READY.starving or not READY.has_express(READY.top) or not backlog.first_is_spent()


def _pop_backlog(carrier: Carrier) -> Task:
    backlog: ReadyQueue = carrier.backlog
    backlog.starving = READY.starving
    task = backlog.pop()
    READY.passing = backlog.passing
    task.backlogged = False
    READY.backlogged -= 1
    carrier.backlog_top = backlog.top
    return task


def _pass_on(task: Task, finder: Carrier) -> None:
    owner = task.carrier
    backlog: ReadyQueue = owner.backlog
    backlog.push(task, task.express)
    task.backlogged = True
    READY.backlogged += 1
    owner.backlog_top = backlog.top
    if owner.duty == codes.PARKED and POOL.placed >= POOL.wanted:
        POOL.assign(finder, codes.ASIDE)
    alert(owner, task.level, task.express)


def alert(carrier: Carrier, level: int, express: bool) -> bool:
    """A task of this carrier's is ready: wake the carrier, or summon it if the task is owed it now.

    Returns False if the carrier has no place, and there is none to give it.
    """
    POOL.rouse_monitor()
    if carrier.duty == codes.PARKED and POOL.placed < POOL.wanted:
        POOL.assign(carrier, codes.PLACED)
        POOL.wake(carrier)
    elif carrier.duty == codes.PLACED and not carrier.summoned and not POOL.directed:
        running = carrier.current
        its_rank = 2 * running.level + (carrier.protected or not running.spent)
        if running is not carrier.home and 2 * level + express > its_rank:
            carrier.summoned = True
            POOL.summons += 1
            carrier.engine.interrupt(carrier)
    return carrier.duty == codes.PLACED


def is_outranked(task: Task) -> bool:
    """Whether a running task owes its carrier to one in the backlog, which no other carrier can serve."""
    carrier: Carrier = task.carrier
    if carrier.backlog_top != task.level:
        return carrier.backlog_top > task.level
    backlog: ReadyQueue = carrier.backlog
    return task.spent and not carrier.protected and backlog.has_express(task.level)


def return_backlog(carrier: Carrier) -> int:
    """The carrier is about to park. Returns the level of the most urgent task that is ready."""
    backlog: ReadyQueue = carrier.backlog
    while carrier.backlog_top != codes.IDLE_LEVEL:
        task = backlog.last()
        READY.remove(task)
        READY.push_front(task)
    return READY.top
