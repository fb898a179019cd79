"""The carriers, and the slots that they compete for. The guard is held, except where a method says otherwise.

There is always one carrier more than is in use. The monitor can therefore replace a stuck one without the GIL: it wakes
that reserve, which starts the next.

Methods that the monitor calls may not touch a reference count, so they walk the list by recursion.
"""

from __future__ import annotations

import warnings

from ...carrier.base import guard
from ...carrier.base.guard import Parker
from ...carrier.system.epoll import EPOLL
from . import codes
from .codes import NEVER
from .config import CONFIG
from .counters import COUNTERS
from .readyqueue import ReadyQueue
from .slots import SLOTS
from .task import Carrier, Observer, Segment, Task

SEGMENT_SIZE = 32


class Pool:
    def __init__(self) -> None:
        self.slots = 0  # how many carriers may take tasks from the ready queue at once
        self.limit = 0  # on carriers that are running or have handed off their slots
        self.accepting = False  # threads may start
        self.halting = False  # each task stops for good as soon as it is outside the standard library
        self.directed = False  # the schedule explorer says who runs: see director.py

        self.carriers: Carrier | None = None
        self.segments: Segment | None = None
        self.warmest: Carrier | None = None  # the carrier that last ran out of work
        self.listener: Carrier | None = None  # the parked carrier that sleeps on epoll
        self.scout: Carrier | None = None  # the parked carrier that looks at the slots' queues. It may listen too.
        self.launched = 0
        self.starting = self.parked = self.running = self.handed_off = self.live = 0
        self.floor = codes.LEVELS  # no carrier with a slot runs a task below this level
        self.preempt_requests = 0  # carriers that have been asked to preempt their tasks
        self.due = False  # timers, I/O events or the slots' queues are waiting for a carrier to see to them
        self.overgrown = False

        self.alarm = Parker()  # the monitor sleeps on this
        self.alarm_at = 0.0
        self.dozing = False  # the monitor is not ticking

        self.observer: Observer | None = None

    # Slots

    def keeps_slot(self, carrier: Carrier) -> bool:
        """Whether a carrier that has a task may go on taking tasks. It gains or loses a slot as the pool needs."""
        assert guard.is_held()
        if carrier.dedicated:
            self.hand_off(carrier, True)
        elif carrier.state == codes.RUNNING:
            if self.running > self.slots:
                self.assign(carrier, codes.HANDED_OFF)
        elif carrier.state == codes.HANDED_OFF and self.running < self.slots:
            self.assign(carrier, codes.RUNNING)
            self.floor = codes.IDLE_LEVEL
            if guard.SHARES and SLOTS.open and carrier.current.level < SLOTS.level:
                self.due = SLOTS.untended = True
        return carrier.state == codes.RUNNING

    def hand_off(self, carrier: Carrier, work_waits: bool) -> None:
        """The carrier's task cannot leave it, so let another carrier have the slot."""
        assert guard.is_held()
        if carrier.dedicated and carrier.state == codes.HANDED_OFF:
            self.assign(carrier, codes.BOUND)
        elif carrier.state == codes.RUNNING and not self.directed:
            self.assign(carrier, codes.BOUND if carrier.dedicated else codes.HANDED_OFF)
            COUNTERS.handoffs += 1
            carrier.handed_off_at = guard.now()
            if work_waits:
                self.fill_slot()

    def first_near_running(self) -> Carrier | None:
        """Where in the list to begin a walk that is only for the carriers that hold slots."""
        segment = self.segments
        while segment is not None and not segment.running:
            segment = segment.next
        return None if segment is None else segment.first

    def has_room(self) -> bool:
        return self.running < self.slots and self.running + self.handed_off < self.limit

    def fill_slot(self) -> bool:
        """Give a free slot to a parked carrier, if there is one of each."""
        assert guard.is_held()
        if self.parked == 0 or not self.has_room():
            return False
        self.rouse_monitor()
        if self.warmest is not None and self.warmest.state == codes.PARKED:
            self._wake_first_parked(self.warmest, codes.RUNNING)
        else:
            self._wake_any_parked(self.segments, codes.RUNNING)
        return True

    def _wake_any_parked(self, segment: Segment | None, state: int) -> None:
        assert segment is not None
        if segment.parked:
            self._wake_first_parked(segment.first, state)
        else:
            self._wake_any_parked(segment.next, state)

    def _wake_first_parked(self, carrier: Carrier | None, state: int) -> None:
        assert carrier is not None
        if carrier.state != codes.PARKED:
            self._wake_first_parked(carrier.next, state)
        else:
            self.assign(carrier, state)
            self.wake(carrier)

    def wake(self, carrier: Carrier) -> None:
        """End the sleep of a carrier that has just been put in another state."""
        assert guard.is_held()
        if carrier is self.listener:
            EPOLL.nudge()
        elif carrier is self.scout:
            carrier.parker.unpark()
        else:
            carrier.engine.wake(carrier)

    def rest(self, carrier: Carrier) -> bool:
        """The carrier has nothing to run. Returns whether it is to park; if not, it is to end."""
        assert carrier.current is carrier.idle_task
        if carrier.state == codes.RUNNING:
            self.warmest = carrier
        stays = self.slots > 0 and carrier.state != codes.LEAVING and carrier.state != codes.ORPHANED
        stays = stays and not carrier.dedicated
        self.assign(carrier, codes.PARKED if stays and carrier.engine is CONFIG.engine else codes.RETIRED)
        carrier.parked_since = NEVER
        return carrier.state == codes.PARKED

    def dismiss(self, carrier: Carrier) -> None:
        """End a parked carrier."""
        assert carrier.state == codes.PARKED
        self.assign(carrier, codes.LEAVING)
        self.wake(carrier)

    def dismiss_next(self) -> None:
        """With no slots left, carriers end one after another. Thousands at once would fight for the GIL."""
        if self.slots == 0 and self.parked:
            self._wake_any_parked(self.segments, codes.LEAVING)

    def assign(self, carrier: Carrier, state: int) -> None:
        assert guard.is_held()
        self._count(carrier.segment, carrier.state, -1)
        self._count(carrier.segment, state, 1)
        carrier.state = state
        carrier.segment.stirred = True
        self.clear_request(carrier)
        if carrier.slot and state != codes.RUNNING:
            carrier.slot = 0
            if SLOTS.has_orphans(SLOTS.first):
                self.due = SLOTS.untended = True

    def _count(self, segment: Segment, state: int, change: int) -> None:
        if state == codes.RUNNING:
            self.running += change
            segment.running += change
        elif state == codes.PARKED:
            self.parked += change
            segment.parked += change
        elif state == codes.HANDED_OFF:
            self.handed_off += change
        elif state == codes.STARTING:
            self.starting += change
        elif state == codes.RETIRED:
            self.live -= change
            segment.live -= change

    def clear_request(self, carrier: Carrier) -> None:
        """The carrier has answered the request for preemption, if it had one."""
        assert guard.is_held()
        if carrier.preempt_requested:
            self.preempt_requests -= 1
            carrier.preempt_requested = carrier.rotates = False

    # The monitor

    def rouse_monitor(self) -> None:
        if self.dozing:
            assert guard.is_held()
            self.dozing = False
            self.alarm.unpark()

    def need_monitor_at(self, time: float) -> None:
        """The guard may be only shared. It does not matter which of two carriers writes last: both wake the monitor."""
        assert guard.is_held_or_shared()
        if time < self.alarm_at:
            self.alarm_at = time
            self.alarm.unpark()

    # OS threads. The guard is free.

    def replenish(self) -> None:
        """Start carriers until there is one for each slot and one in reserve. Raises RuntimeError if it cannot."""
        while self.slots and (self.parked + self.starting == 0 or self.size() <= self.slots):
            self.launch(None)

    def warn_if_overgrown(self) -> None:
        if self.overgrown:
            self.overgrown = False
            message = "treadle: every carrier is blocked while threads are ready, so the pool grows past max_carriers"
            warnings.warn(message, RuntimeWarning, stacklevel=1)

    def size(self) -> int:
        return self.starting + self.parked + self.running + self.handed_off

    def launch(self, bound: Task | None) -> None:
        """Start a carrier for the pool, or one that only runs `bound`."""
        assert CONFIG.engine is not None
        spare_segment = Segment()
        fresh = Carrier(CONFIG.engine, spare_segment)
        local_queue = ReadyQueue() if CONFIG.pins and bound is None else None
        guard.lock()
        carrier = self._find_retired()
        if carrier is None:
            carrier = fresh
            self._add(carrier, spare_segment)
        self.launched += 1
        carrier.number = self.launched
        carrier.idle_task.number = -self.launched
        carrier.engine = CONFIG.engine
        carrier.seen_cpu = carrier.cpu = 0.0
        carrier.residents = 0
        carrier.dedicated = False
        if carrier.local_queue is None:
            carrier.local_queue = local_queue
        if bound is not None:
            carrier.current = bound
        self.assign(carrier, codes.STARTING if bound is None else codes.LEAVING)  # neither is signalled
        guard.unlock()
        try:
            carrier.engine.launch(carrier)
        except BaseException:
            guard.lock()
            carrier.current = carrier.idle_task
            self.assign(carrier, codes.RETIRED)
            guard.unlock()
            raise

    def _find_retired(self) -> Carrier | None:
        assert guard.is_held()
        segment = self.segments
        while segment is not None and segment.live == segment.size:
            segment = segment.next
        carrier = None if segment is None else segment.first
        while carrier is not None and carrier.state != codes.RETIRED:
            carrier = carrier.next
        return carrier

    def _add(self, carrier: Carrier, spare_segment: Segment) -> None:
        """The monitor may be walking the segments meanwhile, without the guard."""
        assert guard.is_held()
        if self.segments is None or self.segments.size == SEGMENT_SIZE:
            spare_segment.next = self.segments
            self.segments = spare_segment
        guard.make_immortal(carrier)
        carrier.segment = self.segments
        carrier.next = self.carriers
        self.carriers = self.segments.first = carrier
        self.segments.size += 1


POOL = Pool()
