"""How a carrier with nothing to run sleeps: parked, or as the listener, the scout or both. See docs/scaling.md."""

from __future__ import annotations

from ...carrier.base import guard
from ...carrier.system.epoll import EPOLL
from ..core import codes
from ..core.codes import NEVER
from ..core.poller import POLLER
from ..core.pool import POOL
from ..core.slots import SLOTS, Slot
from ..core.task import Carrier
from ..sched import stealing

NAP = 30e-6  # between two of the scout's looks. The kernel adds about 50 us.
QUIET_LOOKS = 8  # in a row, after which the scout parks
KEPT_WAITING = 2e-6  # a task that has not got its own carrier in this time is worth moving
FRUITFUL = 100e-6  # the least time between two steals, in case the first kept it busy for only a moment
SHY = 2e-3  # how long it steals nothing after backing off from a primitive, which it would only meet again


def sleep(carrier: Carrier) -> None:
    """Returns once the carrier is no longer parked. The guard is held, and free on return."""
    assert guard.is_held()
    is_spare = carrier.state != codes.PARKED or not POOL.has_room()
    listens = not is_spare and POOL.listener is None and POLLER.is_needed()
    scouts = guard.SHARES and not is_spare and _needs_scout(carrier)
    carrier.has_scouted = False
    if not listens and not scouts:
        guard.unlock()
        carrier.engine.park(carrier)
        return
    if listens:
        POOL.listener = carrier
    if scouts:
        POOL.scout = carrier
    guard.unlock()
    carrier.engine.idle()
    victim = None
    if scouts:
        victim = _scout(carrier, listens)
    else:
        EPOLL.listen(NEVER)
    guard.lock()
    if listens:
        POOL.listener = None
        POOL.rouse_monitor()
    if carrier.state == codes.PARKED:  # nobody woke it. With no slot to take, it is on its way to parking again.
        POOL.assign(carrier, codes.RUNNING if POOL.has_room() else codes.STARTING)
    if scouts:
        _leave_post(carrier, victim)
    guard.unlock()


def _needs_scout(carrier: Carrier) -> bool:
    if not SLOTS.open or POOL.scout is not None:
        return False
    return SLOTS.ready(SLOTS.first) != 0 or (POOL.running != 0 and not carrier.has_scouted)


def _leave_post(carrier: Carrier, victim: Slot | None) -> None:
    POOL.scout = None
    if victim is not None and victim.count and carrier.state == codes.RUNNING:
        stealing.steal(carrier, victim)
        carrier.stole_at = guard.now()


def _scout(carrier: Carrier, listens: bool) -> Slot | None:
    """Returns a slot to steal from; or None if the carrier was woken, has heard of I/O or has given up."""
    looks_at = max(carrier.stole_at + FRUITFUL, carrier.backed_off_at + SHY)
    quiet = seen = 0
    while carrier.state == codes.PARKED:
        if guard.now() >= looks_at and (victim := _find_victim()) is not None:
            return victim
        arrivals = _count_arrivals()
        quiet = quiet + 1 if arrivals == seen and not SLOTS.ready(SLOTS.first) else 0
        seen = arrivals
        if quiet == QUIET_LOOKS:
            carrier.has_scouted = True
            break
        if not listens:
            carrier.parker.park(NAP)
        elif EPOLL.listen(NAP):
            break
    return None


def _find_victim() -> Slot | None:
    slot = SLOTS.first
    while slot is not None:
        if slot.count:
            awaited = slot.taken + slot.count
            until = guard.now() + KEPT_WAITING
            while guard.now() < until:
                pass
            if slot.taken < awaited and slot.count:
                return slot
        slot = slot.next
    return None


def _count_arrivals() -> int:
    arrivals = 0
    slot = SLOTS.first
    while slot is not None:
        arrivals += slot.taken + slot.count
        slot = slot.next
    return arrivals
