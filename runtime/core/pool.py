"""The carriers, and the places that they compete for. The guard is held, except where a method says otherwise.

There is always one carrier more than is in use. The monitor can therefore replace a stuck one without the GIL: it wakes
that reserve, which starts the next.

Methods that the monitor calls may not touch a reference count, so they walk the list by recursion.
"""

from __future__ import annotations

import math
import warnings
from typing import Any

from ...carrier.base import guard
from ...carrier.base.guard import Parker
from ...carrier.system.epoll import EPOLL
from . import codes
from .readyqueue import ReadyQueue
from .task import Carrier, Segment, Task

NEVER = math.inf
SEGMENT_SIZE = 32


class Pool:
    def __init__(self) -> None:
        # Settings of the current runtime
        self.engine: Any = None
        self.pins = False  # the engine cannot move a task that has started
        self.wanted = 0  # the number of places
        self.planned = 0  # what that will be, under `treadle run`, once a thread starts
        self.limit = 0  # on carriers that are placed or aside
        self.quantum = NEVER
        self.stack_size = 0
        self.roomy_threads = 0  # until this many are alive, a new one gets the stack of an OS thread instead
        self.finds_cycles = True
        self.accepting = False  # threads may start
        self.halting = False  # each task stops for good as soon as it is outside the standard library
        self.directed = False  # the schedule explorer says who runs: see director.py

        self.carriers: Any = None
        self.segments: Any = None
        self.warmest: Any = None  # the carrier that last ran out of work
        self.listener: Any = None  # the parked carrier that sleeps on epoll
        self.launched = 0
        self.starting = self.parked = self.placed = self.aside = self.live = 0
        self.floor = codes.LEVELS  # no placed carrier runs a task below this level
        self.summons = 0  # carriers that are summoned
        self.due = False  # timers or I/O events are waiting for a carrier
        self.overgrown = False

        self.alarm = Parker()  # the monitor sleeps on this
        self.alarm_at = 0.0
        self.dozing = False  # the monitor is not ticking

        self.switches = self.preemptions = self.migrations = self.handoffs = 0
        self.time_runnable = 0.0
        self.observer: Any = None

    # Places

    def keeps_place(self, carrier: Carrier) -> bool:
        """Whether a carrier that has a task may go on taking tasks. It gains or loses a place as the pool needs."""
        if carrier.dedicated:
            self.step_aside(carrier, True)
        elif carrier.duty == codes.PLACED:
            if self.placed > self.wanted:
                self.assign(carrier, codes.ASIDE)
        elif carrier.duty == codes.ASIDE and self.placed < self.wanted:
            self.assign(carrier, codes.PLACED)
            self.floor = codes.IDLE_LEVEL
        return carrier.duty == codes.PLACED

    def step_aside(self, carrier: Carrier, work_waits: bool) -> None:
        """The carrier's task cannot leave it, so let another carrier have the place."""
        if carrier.dedicated and carrier.duty == codes.ASIDE:
            self.assign(carrier, codes.BOUND)
        elif carrier.duty == codes.PLACED and not self.directed:
            self.assign(carrier, codes.BOUND if carrier.dedicated else codes.ASIDE)
            self.handoffs += 1
            carrier.aside_at = guard.now()
            if work_waits:
                self.call_up()

    def first_near_placed(self) -> Any:
        """Where in the list to begin a walk that is only for the placed carriers."""
        segment = self.segments
        while segment is not None and not segment.placed:
            segment = segment.next
        return None if segment is None else segment.first

    def has_room(self) -> bool:
        return self.placed < self.wanted and self.placed + self.aside < self.limit

    def call_up(self) -> bool:
        """Give a free place to a parked carrier, if there is one of each."""
        if self.parked == 0 or not self.has_room():
            return False
        self.rouse_monitor()
        if self.warmest is not None and self.warmest.duty == codes.PARKED:
            self._wake_first_parked(self.warmest, codes.PLACED)
        else:
            self._wake_any_parked(self.segments, codes.PLACED)
        return True

    def _wake_any_parked(self, segment: Segment, duty: int) -> None:
        if segment.parked:
            self._wake_first_parked(segment.first, duty)
        else:
            self._wake_any_parked(segment.next, duty)

    def _wake_first_parked(self, carrier: Carrier, duty: int) -> None:
        if carrier.duty != codes.PARKED:
            self._wake_first_parked(carrier.next, duty)
        else:
            self.assign(carrier, duty)
            self.wake(carrier)

    def wake(self, carrier: Carrier) -> None:
        """End the sleep of a carrier that has just been given another duty."""
        if carrier is self.listener:
            EPOLL.nudge()
        else:
            carrier.engine.wake(carrier)

    def rest(self, carrier: Carrier) -> bool:
        """The carrier has nothing to run. Returns whether it is to park; if not, it is to end."""
        if carrier.duty == codes.PLACED:
            self.warmest = carrier
        stays = self.wanted > 0 and carrier.duty != codes.LEAVING and carrier.duty != codes.ORPHANED
        stays = stays and not carrier.dedicated
        self.assign(carrier, codes.PARKED if stays and carrier.engine is self.engine else codes.RETIRED)
        carrier.parked_since = NEVER
        return carrier.duty == codes.PARKED

    def dismiss(self, carrier: Carrier) -> None:
        """End a parked carrier."""
        self.assign(carrier, codes.LEAVING)
        self.wake(carrier)

    def dismiss_next(self) -> None:
        """With no places left, carriers end one after another. Thousands at once would fight for the GIL."""
        if self.wanted == 0 and self.parked:
            self._wake_any_parked(self.segments, codes.LEAVING)

    def assign(self, carrier: Carrier, duty: int) -> None:
        self._count(carrier.segment, carrier.duty, -1)
        self._count(carrier.segment, duty, 1)
        carrier.duty = duty
        carrier.segment.stirred = True
        self.excuse(carrier)

    def _count(self, segment: Segment, duty: int, change: int) -> None:
        if duty == codes.PLACED:
            self.placed += change
            segment.placed += change
        elif duty == codes.PARKED:
            self.parked += change
            segment.parked += change
        elif duty == codes.ASIDE:
            self.aside += change
        elif duty == codes.STARTING:
            self.starting += change
        elif duty == codes.RETIRED:
            self.live -= change
            segment.live -= change

    def excuse(self, carrier: Carrier) -> None:
        """The carrier has answered its summons, if it had one."""
        if carrier.summoned:
            self.summons -= 1
            carrier.summoned = carrier.rotates = False

    # The monitor

    def rouse_monitor(self) -> None:
        if self.dozing:
            self.dozing = False
            self.alarm.unpark()

    def need_monitor_at(self, time: float) -> None:
        if time < self.alarm_at:
            self.alarm_at = time
            self.alarm.unpark()

    # OS threads. The guard is free.

    def replenish(self) -> None:
        """Start carriers until there is one for each place and one in reserve. Raises RuntimeError if it cannot."""
        while self.wanted and (self.parked + self.starting == 0 or self.size() <= self.wanted):
            self.launch(None)

    def warn_if_overgrown(self) -> None:
        if self.overgrown:
            self.overgrown = False
            message = "treadle: every carrier is blocked while threads are ready, so the pool grows past max_carriers"
            warnings.warn(message, RuntimeWarning, stacklevel=1)

    def size(self) -> int:
        return self.starting + self.parked + self.placed + self.aside

    def launch(self, bound: Task | None) -> None:
        """Start a carrier for the pool, or one that only runs `bound`."""
        fresh = Carrier()
        spare_segment = Segment()
        backlog = ReadyQueue() if self.pins and bound is None else None
        guard.lock()
        carrier = self._find_retired()
        if carrier is None:
            carrier = fresh
            self._add(carrier, spare_segment)
        self.launched += 1
        carrier.number = self.launched
        carrier.home.number = -self.launched
        carrier.engine = self.engine
        carrier.seen_cpu = carrier.cpu = 0.0
        carrier.residents = 0
        carrier.dedicated = False
        if carrier.backlog is None:
            carrier.backlog = backlog
        if bound is not None:
            carrier.current = bound
        self.assign(carrier, codes.STARTING if bound is None else codes.LEAVING)  # neither is signalled
        guard.unlock()
        try:
            carrier.engine.launch(carrier)
        except BaseException:
            guard.lock()
            carrier.current = carrier.home
            self.assign(carrier, codes.RETIRED)
            guard.unlock()
            raise

    def _find_retired(self) -> Any:
        """Guard held."""
        segment = self.segments
        while segment is not None and segment.live == segment.size:
            segment = segment.next
        carrier = None if segment is None else segment.first
        while carrier is not None and carrier.duty != codes.RETIRED:
            carrier = carrier.next
        return carrier

    def _add(self, carrier: Carrier, spare_segment: Segment) -> None:
        """Guard held. The monitor may be walking the segments without it."""
        if self.segments is None or self.segments.size == SEGMENT_SIZE:
            spare_segment.next = self.segments
            self.segments = spare_segment
        carrier.segment = self.segments
        carrier.next = self.carriers
        self.carriers = self.segments.first = carrier
        self.segments.size += 1


POOL = Pool()
