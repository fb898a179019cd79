# cython: boundscheck=False, wraparound=False
"""What each slot has of its own, so that carriers need not meet: ready tasks, timers, a roll and some counts.

These records are open only where carriers share the guard: see docs/scaling.md. They are numbered from 1, and are never
freed. A carrier claims one when it picks a task, and loses it with its slot. The guard is held, except where a method
says otherwise. Methods that the monitor calls walk the list by recursion.
"""

from __future__ import annotations

from ...carrier.base import guard
from . import codes
from .codes import NEVER
from .counters import COUNTERS
from .readyqueue import READY, Lane
from .roll import Roll
from .task import Carrier, Task
from .timers import TIMERS, Timers

INBOX_SIZE = 512  # as in the .pxd


class Slot:
    """Its carrier may call these methods with the guard only shared."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.next: Slot | None = None
        self.carrier: Carrier | None = None  # the last to claim it
        self.queue = Lane()
        self.count = 0
        self.taken = 0  # how many tasks have left the queue. The scout reads this and `count` unguarded.
        self.timers = Timers()
        self.roll = Roll()
        self.counted = self.counted_at = 0  # the started threads on all the rolls, when the newest had this number
        self.switches = self.migrations = 0  # until `fold` adds them to the counters
        self.io_waits = 0  # its part of the poller's count
        self.inbox = list(bytes(INBOX_SIZE))  # a ring of I/O events for its carrier to deliver: see io_dispatch.py
        self.posted = self.delivered = 0
        self.ran_dry = False  # its carrier has run out of tasks since the queues were last balanced
        # The monitor's notes
        self.awaited = 0  # the queue has moved once `taken` has reached this
        self.seen_posted = 0
        self.moved_at = 0.0
        self.stalled = False  # its carrier is neglecting the queue or the inbox

    def push(self, task: Task, boosted: bool, ticket: int) -> None:
        assert guard.is_held() or guard.shared_slot() == self.number
        assert task.state != codes.ZOMBIE and task.parker is None and not task.queued_in
        task.state = codes.RUNNABLE
        task.boosted = boosted
        task.ticket = ticket
        task.queued_in = self.number
        self.queue.append(task)
        self.count += 1

    def remove(self, task: Task) -> None:
        assert guard.is_held() or guard.shared_slot() == self.number
        assert task.queued_in == self.number
        self.queue.remove(task)
        task.queued_in = 0
        self.count -= 1
        self.taken += 1

    def pop(self) -> Task:
        task = self.queue.first
        assert task is not None
        self.remove(task)
        return task

    def is_next(self) -> bool:
        """Whether its carrier's next task is in this queue, and not in the shared one."""
        if self.queue.first is None:
            return False
        return not READY.comes_before(self.queue.first.level, self.queue.first.ticket)

    def post(self, event: int) -> bool:
        """Returns False if the inbox is full."""
        assert guard.is_held()
        if self.posted - self.delivered == INBOX_SIZE:
            return False
        self.inbox[self.posted % INBOX_SIZE] = event
        self.posted += 1
        return True

    def has_mail(self) -> bool:
        return self.posted != self.delivered

    def peek(self) -> int:
        """The oldest event that has not been delivered."""
        assert guard.is_held() or guard.shared_slot() == self.number
        return self.inbox[self.delivered % INBOX_SIZE]

    def is_claimed(self) -> bool:
        return self.carrier is not None and self.carrier.slot == self.number


class Slots:
    def __init__(self) -> None:
        self.first: Slot | None = None
        self.by_number: tuple[Slot, ...] = ()  # from number 1
        self.open = 0  # how many may be claimed
        self.level = codes.DEFAULT_LEVEL  # of every task in their queues. No carrier with a slot runs a task below it.
        self.steals = 0  # by scouts
        self.computing = False  # a task has used up a slice lately
        self.untended = self.unbalanced = False  # the next carrier that fires the timers has these to see to

    def get(self, number: int) -> Slot:
        """The guard may be only shared."""
        return self.by_number[number - 1]

    def make(self, count: int) -> None:
        """See that there are so many. The guard is free."""
        guard.lock()
        known = self.by_number
        guard.unlock()
        if len(known) >= count:
            return
        grown = known + tuple([_new_slot(number) for number in range(len(known) + 1, count + 1)])
        guard.lock()
        if self.by_number is known:
            self.by_number = grown
            for number in range(len(known) + 1, count + 1):
                slot = self.get(number)
                slot.next = self.first
                self.first = slot
        guard.unlock()
        self.make(count)

    def reopen(self, count: int) -> None:
        """Take every slot back, and let so many be claimed."""
        self.spill_all()
        self.fold(self.first)
        slot = self.first
        while slot is not None:
            if slot.carrier is not None:
                slot.carrier.slot = 0
            slot.carrier = None
            slot = slot.next
        self.open = count
        guard.open(count)

    def claim(self, carrier: Carrier) -> None:
        """Find a free record for a carrier that holds a slot. Its last one is best, since that has its timers."""
        assert guard.is_held() and carrier.state == codes.RUNNING and not carrier.slot
        chosen = None
        for number in range(1, self.open + 1):
            slot = self.get(number)
            if not slot.is_claimed() and (chosen is None or slot.carrier is carrier):
                chosen = slot
        if chosen is not None:
            chosen.carrier = carrier
            carrier.slot = chosen.number

    # Ready tasks

    def ready(self, slot: Slot | None) -> int:
        """How many tasks there are in the queues, from this slot on."""
        return 0 if slot is None else slot.count + self.ready(slot.next)

    def ready_in(self, slot: Slot | None, number: int) -> int:
        """How many of those are in the queue of the slot with this number. The guard may be free."""
        if slot is None:
            return 0
        return slot.count if slot.number == number else self.ready_in(slot.next, number)

    def has_work(self, slot: Slot | None) -> bool:
        """Whether a slot, from this one on, has tasks or events."""
        return slot is not None and (slot.count != 0 or slot.has_mail() or self.has_work(slot.next))

    def has_orphans(self, slot: Slot | None) -> bool:
        """The same, of the slots that no carrier has."""
        if slot is None:
            return False
        return ((slot.count != 0 or slot.has_mail()) and not slot.is_claimed()) or self.has_orphans(slot.next)

    def withdraw(self, task: Task) -> None:
        """Take a ready task out of whichever queue it is in."""
        if task.queued_in:
            self.get(task.queued_in).remove(task)
        else:
            READY.remove(task)

    def spill(self, slot: Slot) -> None:
        """Move a slot's tasks to the shared queue."""
        READY.merge(slot.queue, self.level)
        slot.taken += slot.count
        slot.count = 0

    def spill_all(self) -> None:
        slot = self.first
        while slot is not None:
            if slot.count:
                self.spill(slot)
            slot = slot.next

    # Timers

    def add_timer(self, task: Task, wake_at: float) -> None:
        """The guard is shared."""
        task.timed_in = guard.shared_slot()
        timers = self.get(task.timed_in).timers
        guard.enter_leaf(timers)
        timers.add(task, wake_at)
        guard.leave_leaf(timers)

    def remove_timer(self, task: Task) -> None:
        """From whichever heap it is in. The guard may be only shared."""
        timers = self.get(task.timed_in).timers if task.timed_in else TIMERS
        guard.enter_leaf(timers)
        timers.remove(task)
        guard.leave_leaf(timers)
        task.timed_in = 0

    def earliest(self, slot: Slot | None) -> float:
        """When the first timer is due, in the heaps from this slot on and in the shared one."""
        return TIMERS.earliest if slot is None else min(slot.timers.earliest, self.earliest(slot.next))

    def first_timers(self) -> Timers:
        """The heap that has that timer."""
        timers = TIMERS
        slot = self.first
        while slot is not None:
            if slot.timers.earliest < timers.earliest:
                timers = slot.timers
            slot = slot.next
        return timers

    def has_timers(self) -> bool:
        return self.earliest(self.first) != NEVER

    # Counts

    def fold(self, slot: Slot | None) -> None:
        """Bring the counters up to date, from this slot on."""
        assert guard.is_held()
        if slot is not None:
            COUNTERS.switches += slot.switches
            COUNTERS.migrations += slot.migrations
            slot.switches = slot.migrations = 0
            self.fold(slot.next)

    def io_waits(self, slot: Slot | None) -> int:
        return 0 if slot is None else slot.io_waits + self.io_waits(slot.next)


def _new_slot(number: int) -> Slot:
    slot = Slot(number)
    guard.make_immortal(slot)
    guard.make_immortal(slot.queue)
    guard.make_immortal(slot.timers)
    guard.make_immortal(slot.roll)
    return slot


SLOTS = Slots()
