"""Who runs next. The guard is held throughout.

The rule: the placed carriers run the most urgent tasks. Whatever could break it calls `challenge`, which wakes a parked
carrier or summons the one with the least urgent task.
"""

from __future__ import annotations

import math

from ...carrier.base import activity, guard
from ...carrier.system import directions
from ...carrier.system.epoll import EPOLL
from ..core import codes, waitqueue
from ..core.poller import POLLER, Side, Watch
from ..core.pool import POOL
from ..core.readyqueue import READY
from ..core.task import Carrier, Task, Waiter, WaitQueue
from ..core.timers import TIMERS
from . import affinity

NEVER = math.inf


def switch(task: Task) -> None:
    """The one place where a live task leaves its carrier. It is ready, asleep or stopped, and `can_leave`.

    Returns when the task runs again, with the guard free and perhaps on another carrier.
    """
    following = pick(task.carrier)
    if following is task:
        guard.unlock()
    else:
        task.carrier.engine.switch(following)


def pick(carrier: Carrier) -> Task:
    """Choose the carrier's next task, which is its own home if there is none for it."""
    if POOL.due:
        carrier.current = carrier.home
        fire_timers()
    if POOL.pins:
        task: Task = affinity.take(carrier)
    elif READY.top == codes.IDLE_LEVEL or not POOL.keeps_place(carrier):
        task = carrier.home
    else:
        task = READY.pop()
    if task is not carrier.home:
        task.state = codes.ACTIVE
        if task.carrier_number != carrier.number:
            if task.carrier is not None:
                POOL.migrations += 1
                note(codes.MOVED, task)
            task.carrier = carrier
            task.carrier_number = carrier.number
        carrier.protected = READY.starving and task.spent
        carrier.switches += 1
        POOL.switches += 1
        POOL.floor = min(POOL.floor, task.level)
        note(codes.RAN, task)
    carrier.current = task
    if POOL.summons:
        POOL.excuse(carrier)
    if READY.top > POOL.floor and not POOL.summons:
        challenge(READY.top, False)
    return task


def note(event: int, task: Task) -> None:
    """Tell the trace, if one is being taken, of something that happened to a task."""
    if POOL.observer is not None:
        POOL.observer.note(event, task, None)


def top_for(carrier: Carrier) -> int:
    """The most urgent level that has a task which this carrier should see to."""
    return max(READY.top, carrier.backlog_top)


def work_waits() -> bool:
    return READY.top != codes.IDLE_LEVEL or POOL.due


def make_ready(task: Task, express: bool) -> None:
    if task.stopped:
        task.state = codes.STOPPED
    elif task.parker is None:
        READY.push(task, express)
        if not POOL.pins or task.carrier is None or not affinity.alert(task.carrier, task.level, express):
            challenge(task.level, express)
    else:
        task.state = codes.ACTIVE
        task.parker.unpark()
        note(codes.RAN, task)
        if task.carrier is not None:
            POOL.rouse_monitor()


def challenge(level: int, express: bool) -> None:
    """A task is ready at this level: see that it gets a carrier now, if it is owed one."""
    if POOL.dozing:
        POOL.rouse_monitor()
    if POOL.placed < POOL.wanted and POOL.call_up():
        return
    if level > POOL.floor or express:
        _summon_below(2 * level + express)


def _summon_below(rank: int) -> None:
    """Summon the carrier of lowest rank, if that is lower than this. Within a level, a spent task ranks lower."""
    lowest = None
    POOL.floor = codes.LEVELS
    unseen = POOL.placed
    carrier = POOL.first_near_placed()
    while unseen:
        if carrier.duty == codes.PLACED:
            unseen -= 1
            task = carrier.current
            POOL.floor = min(POOL.floor, task.level)
            its_rank = 2 * task.level + (carrier.protected or not task.spent)
            if its_rank < rank and not carrier.summoned and not task.mask:
                lowest = carrier
                rank = its_rank
        carrier = carrier.next
    if lowest is not None:
        summon(lowest)


def summon(carrier: Carrier) -> None:
    """Have a carrier reconsider. If it is the caller's own, that happens in `preemption.unlock`."""
    if not carrier.summoned and not POOL.directed:
        carrier.summoned = True
        POOL.summons += 1
        interrupt(carrier)


def interrupt(carrier: Carrier) -> None:
    """Signal a carrier if it is running Python. If it is not, the monitor does so once it is."""
    if carrier.current is not carrier.home and carrier.current is not guard.running():
        POOL.rouse_monitor()
        if carrier.engine.activity(carrier) == activity.IN_PYTHON:
            carrier.engine.interrupt(carrier)


# Ending a wait


def wake(task: Task, woken: bool, express: bool) -> None:
    """End a task's wait. This takes it off every queue, so no second waker can find it.

    A task that awaits I/O as its `timeout` block runs out counts as woken, since its event may not have been harvested
    yet. It tries its call once more, and is cancelled if it must wait again.
    """
    if POOL.observer is not None:
        POOL.observer.note(codes.WOKE, task, guard.running() if woken and not express else None)
    task.woken = woken or (task.awaits_io and 0.0 < task.deadline <= guard.now())
    withdraw(task)
    make_ready(task, express and task.policy == codes.IO)


def wake_first(queue: WaitQueue) -> None:
    queue.first.chosen = True
    wake(queue.first.task, True, False)


def wake_all(queue: WaitQueue) -> None:
    while queue.first is not None:
        wake_first(queue)


def fire_timers() -> None:
    """Wake whoever's time has come, and serve the poller if the monitor has asked for that."""
    POOL.due = False
    if POLLER.due:
        serve_io()
    now = guard.now()
    while TIMERS.earliest <= now:
        wake(TIMERS.first, False, True)
    POOL.need_monitor_at(TIMERS.earliest)


def serve_io() -> None:
    POLLER.due = False
    if POLLER.is_needed():
        POLLER.harvests += 1
        for index in range(EPOLL.harvest()):
            watch = POLLER.find(EPOLL.fd_at(index))
            if watch is not None:
                report(watch, EPOLL.directions_at(index))


def report(watch: Watch, ready: int) -> None:
    """Wake those who wait for a descriptor in these directions."""
    watch.news += 1
    if ready & directions.READ:
        _inform(watch.reading, watch.armed)
    if ready & directions.WRITE:
        _inform(watch.writing, watch.armed)


def _inform(side: Side, armed: int) -> None:
    queue = side.waiters
    side.informed = queue.first.task.number if queue.first is not None and armed & side.direction else 0
    while queue.first is not None:
        wake(queue.first.task, True, True)


def withdraw(task: Task) -> None:
    task.reason = None
    if task.awaits_io:
        task.awaits_io = False
        POLLER.waiting -= 1
    if task.wake_at != NEVER:
        TIMERS.remove(task)
    waiter = task.waiter
    while waiter.sibling is not None:
        _leave_queue(waiter)
        waiter = waiter.sibling
    _leave_queue(waiter)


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


def inherit(task: Task) -> None:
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
    if task.state == codes.RUNNABLE and task.parker is None:
        READY.remove(task)
        task.level = level
        make_ready(task, False)
        return
    task.level = level
    if task.state == codes.ACTIVE and task.carrier is not None:
        POOL.floor = min(POOL.floor, level)
        if task.carrier.backlog_top > level:
            summon(task.carrier)
        if READY.top > level:
            challenge(READY.top, False)
    waiter = task.waiter
    while waiter is not None:
        queue = waiter.queue
        if queue is not None:
            waitqueue.remove(waiter)
            waitqueue.add(queue, waiter, task)
        waiter = waiter.sibling
