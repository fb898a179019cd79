"""Which queue a ready task joins, and how tasks get from one slot's queue to another carrier. See docs/scaling.md.

The slots are open, and the guard is held, except where a function says otherwise.
"""

from __future__ import annotations

from ...carrier.base import guard
from ..core import codes
from ..core.pool import POOL
from ..core.readyqueue import READY
from ..core.slots import SLOTS, Slot
from ..core.task import Carrier, Task

MOST_STOLEN = 256  # at once, since every other carrier waits meanwhile


def is_watched() -> bool:
    """Whether no parked carrier need be woken for a task in a slot's queue. The guard may be only shared.

    One that is still starting will look before it parks.
    """
    return POOL.running >= POOL.slots or POOL.scout is not None or POOL.parked == 0


def keeps_boosted_tasks() -> bool:
    """Whether a task that a timer or I/O wakes stays on its carrier, since it could not run at once on another."""
    return POOL.running >= POOL.slots and not SLOTS.computing and not READY.jammed


def place(task: Task, boosted: bool) -> bool:
    """Put a ready task in a slot's queue. Returns False if it belongs in the shared one. The guard may be shared."""
    number = guard.shared_slot() or _slot_for(task, boosted)
    if number:
        assert task.level == SLOTS.level and is_watched()
        SLOTS.get(number).push(task, boosted, READY.tickets)
        POOL.rouse_monitor()
    return number != 0


def _slot_for(task: Task, boosted: bool) -> int:
    if task.level != SLOTS.level or not is_watched():
        return 0
    if boosted:
        if not keeps_boosted_tasks():
            return 0
        if task.carrier is not None and task.carrier.slot:
            return task.carrier.slot
    waker: Task | None = guard.running()
    return 0 if waker is None or waker.carrier is None else waker.carrier.slot


def take(carrier: Carrier) -> Task:
    """The carrier's next task, or its idle task."""
    assert guard.is_held()
    if READY.top == codes.IDLE_LEVEL and not has_own_tasks(carrier):
        if carrier.slot:
            slot = SLOTS.get(carrier.slot)
            slot.ran_dry = True
        return carrier.idle_task
    if not POOL.keeps_slot(carrier):
        return carrier.idle_task
    if not carrier.slot:
        SLOTS.claim(carrier)
    if carrier.slot and SLOTS.get(carrier.slot).is_next():
        READY.passing = False
        task = SLOTS.get(carrier.slot).pop()
    else:
        if READY.top < SLOTS.level:
            SLOTS.spill_all()
            SLOTS.level = READY.top
        task = READY.pop()
    if POOL.running < POOL.slots and (READY.count or (POOL.scout is None and SLOTS.ready(SLOTS.first))):
        POOL.fill_slot()  # that carrier takes what this one has left, or scouts, and wakes the next in its turn
    return task


def has_own_tasks(carrier: Carrier) -> bool:
    return carrier.slot != 0 and SLOTS.get(carrier.slot).count != 0


def steal(thief: Carrier, victim: Slot) -> None:
    """Move the older half of a queue to that of a carrier that has just taken a slot."""
    SLOTS.steals += 1
    SLOTS.claim(thief)
    if not thief.slot:
        SLOTS.spill(victim)
    elif not has_own_tasks(thief):  # or else it has claimed a queue that was left behind
        _move(victim.queue.first, min((victim.count + 1) // 2, MOST_STOLEN), victim, SLOTS.get(thief.slot))


def far_busier_than(own: Slot) -> Slot | None:
    """The slot with the most tasks and events, if it has several times as many as this one has tasks."""
    busiest = None
    most = 4 * own.count + 4
    slot = SLOTS.first
    while slot is not None:
        if slot.count + slot.posted - slot.delivered > most and slot is not own:
            busiest = slot
            most = slot.count + slot.posted - slot.delivered
        slot = slot.next
    return busiest


def share_out(longer: Slot, shorter: Slot) -> None:
    """The youngest tasks go, so that each of them moves forward."""
    count = min((longer.count - shorter.count) // 2, MOST_STOLEN)
    task = longer.queue.last
    for _ in range(count - 1):
        assert task is not None
        task = task.previous
    _move(task, count, longer, shorter)


def _move(following: Task | None, count: int, source: Slot, target: Slot) -> None:
    """So many tasks, from this one on."""
    for _ in range(count):
        assert following is not None
        task = following
        following = task.next
        source.remove(task)
        ticket = task.ticket if target.queue.last is None else max(task.ticket, target.queue.last.ticket)
        target.push(task, task.boosted, ticket)


def give_up_queue(carrier: Carrier) -> None:
    """The carrier is about to be held up, and may have lost its slot already."""
    if has_own_tasks(carrier):
        SLOTS.spill(SLOTS.get(carrier.slot))
        POOL.fill_slot()


def lower_level_to(level: int) -> None:
    """A running task has come down to this level."""
    if level < SLOTS.level:
        SLOTS.spill_all()
        SLOTS.level = level


def tend() -> None:
    """Do what the monitor has found wanting. The caller then sees that the shared queue's tasks get carriers."""
    assert guard.is_held()
    level = _lowest_running()
    if level != SLOTS.level and level != codes.LEVELS:
        SLOTS.spill_all()
        SLOTS.level = level
    slot = SLOTS.first
    while slot is not None:
        if slot.count and ((slot.stalled and slot.taken < slot.awaited) or not slot.is_claimed()):
            SLOTS.spill(slot)
        slot = slot.next
    if SLOTS.unbalanced:
        _balance()
    SLOTS.untended = SLOTS.unbalanced = False


def _lowest_running() -> int:
    level = codes.LEVELS
    unseen = POOL.running
    carrier = POOL.first_near_running()
    while unseen:
        assert carrier is not None
        if carrier.state == codes.RUNNING:
            unseen -= 1
            if carrier.current is not carrier.idle_task:
                level = min(level, carrier.current.level)
        carrier = carrier.next
    return level


def _balance() -> None:
    """Threads that take turns on a carrier get less time each, the more of them there are."""
    longest = shortest = None
    slot = SLOTS.first
    while slot is not None:
        if slot.is_claimed():
            if not slot.ran_dry and (longest is None or slot.count > longest.count):
                longest = slot
            if shortest is None or slot.count < shortest.count:
                shortest = slot
        slot.ran_dry = False
        slot = slot.next
    if longest is not None and shortest is not None and 4 * longest.count > 5 * shortest.count + 4:
        share_out(longest, shortest)
