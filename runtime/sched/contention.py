"""Carriers that want the same primitive. Each function here is `sharing.enter_with`, for a call that may be delayed.

Carriers that do little but use one primitive spend their time passing its memory to and fro. They get more done if they
take turns, so one that keeps colliding with another backs off.
"""

from __future__ import annotations

from ...carrier.base import guard
from ..core import codes
from ..core.slots import SLOTS
from ..core.task import Task, WaitQueue
from . import sharing, stealing

CLOSE = 2e-6  # carriers collide at a queue if one finds its latch taken, or takes it over this soon after the other did
CROWDED = 8  # a queue's count goes up by 2 for a collision, and down by 1 for any other change of carrier
SHORTEST_BACK_OFF, LONGEST_BACK_OFF = 100e-6, 800e-6
LATELY = 0.02
SPIN = 4e-6  # for a mutex whose owner is running
LONG_SPIN = 2e-3  # for one that has been crowded lately


def enter(task: Task, queue: WaitQueue, deadline: float) -> bool:
    if task.level > SLOTS.level or task.mask or deadline == 0.0:  # it is not to be held up for the others' sake
        return sharing.enter_with(task, queue)
    if not sharing.enter(task):
        return False
    assert task.carrier is not None
    collides = not guard.try_latch(queue)
    if collides and not guard.latch(queue):
        guard.unlock()
        return False
    if queue.last_slot == task.carrier.slot and not collides:
        return True
    now = guard.now()
    collides = collides or now - queue.moved_at < CLOSE
    queue.moved_at = now
    queue.collisions = queue.collisions + 2 if collides else max(queue.collisions - 1, 0)
    if queue.collisions < CROWDED or (queue.collisions < 2 * CROWDED and _has_first_claim(task, queue, now)):
        queue.last_slot = task.carrier.slot
        return True
    _back_off(task, queue)
    return sharing.enter_with(task, queue)


def _has_first_claim(task: Task, queue: WaitQueue, now: float) -> bool:
    """Whichever carrier kept the primitive the last time should again. At first it is the maker, which is fastest."""
    assert task.carrier is not None
    if now - queue.crowded_at < LATELY:
        return task.carrier.backed_off_at != queue.crowded_at
    return guard.was_made_here(queue)


def _back_off(task: Task, queue: WaitQueue) -> None:
    """The guard is shared, and free on return. If it happens again, the carrier's tasks go to the shared queue."""
    assert task.carrier is not None
    now = guard.now()
    is_repeat = now - task.carrier.backed_off_at < LATELY
    task.carrier.back_off = min(2 * task.carrier.back_off, LONGEST_BACK_OFF) if is_repeat else SHORTEST_BACK_OFF
    queue.collisions = CROWDED - 2  # so one more sends it off again
    queue.crowded_at = task.carrier.backed_off_at = now
    if is_repeat and stealing.has_own_tasks(task.carrier):
        guard.upgrade()
        stealing.give_up_queue(task.carrier)
    guard.unlock()
    guard.stand_back(task.carrier.back_off)


def enter_mutex(task: Task, queue: WaitQueue, deadline: float) -> bool:
    """This also spins for a while, if the owner is running and nobody waits.

    A mutex passes straight to its waiter. So once one thread waits for a busy mutex, they all soon do, and from then on
    it takes a switch each time.
    """
    if not enter(task, queue, deadline):
        return False
    if not _is_worth_spinning(task, queue):
        return True
    began = now = guard.now()
    until = min(began + (LONG_SPIN if began - queue.crowded_at < LATELY else SPIN), deadline)
    while now < until and _is_worth_spinning(task, queue):
        guard.unlock()
        guard.stand_back(SHORTEST_BACK_OFF if now - began > SPIN else 0.0)
        if not enter(task, queue, deadline):
            return False
        now = guard.now()
    return True


def _is_worth_spinning(task: Task, queue: WaitQueue) -> bool:
    """The owner's state is only a hint, since its carrier may be changing it."""
    if queue.owner is None or queue.first is not None or task.level != SLOTS.level or task.mask:
        return False
    return queue.owner.state == codes.ACTIVE and not queue.owner.adopted
