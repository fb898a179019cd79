"""The monitor: the OS thread that keeps time, so that a switch needs no clock.

It samples each carrier, charges processor time to the task that it finds there, interrupts those that should give way,
replaces those that are stuck in C, and runs the reaper. Compiled, it never takes the GIL, so it may not touch a
reference count. It only reads tasks and sets flags; carriers do the rest.
"""

from __future__ import annotations

from ...carrier.base import activity, guard
from ...carrier.system.epoll import EPOLL
from ..core import codes
from ..core.codes import NEVER
from ..core.config import CONFIG
from ..core.counters import COUNTERS
from ..core.poller import POLLER
from ..core.pool import POOL
from ..core.readyqueue import READY
from ..core.slots import SLOTS, Slot
from ..core.task import Carrier, Segment
from ..sched import cancellation, preemption, scheduler, stealing
from .reaper import Reaper

SHORTEST_TICK = 50e-6
LONGEST_TICK = 1e-3
DOZING_TICK = 0.01  # while carriers are in C calls and nothing waits for them
DOZE_AFTER = 0.005
STUCK_AFTER = 120e-6  # outside Python for this long, a carrier loses its slot to waiting work
MOST_PATIENCE = 0.002  # between two interrupts that a carrier does not act on
RETIRE_AFTER = 1.0
GROW_AFTER = 1.0
BURST = 8  # carriers that handed off within BURST_WINDOW and are still held, from which more are expected to
BURST_WINDOW = 0.05
LOOK_COST = 100e-6  # each carrier of a large pool puts off the next look at a quiet segment by this much
LONGEST_NEGLECT = 0.5
LARGE_POOL = 64
MOST_DISMISSALS = 4  # in a round, since each needs the GIL in order to end
BALANCE_EVERY = 0.01
MOST_STILLNESS = 0.005  # of a slot's queue, whatever its carrier is doing
BUSY = 40e-6  # processor time since the last round, from which a carrier in C is taken not to be blocked
SHORT_CALL = 20e-6  # a spare would gain less from calls shorter than this than it would lose in passing the GIL
BRISK = 8  # switches in a round, from which the next switch comes about as soon as an interrupt would


class Monitor:
    def __init__(self) -> None:
        self.reaper = Reaper()
        self.tick = min(max(CONFIG.quantum / 4, SHORTEST_TICK), LONGEST_TICK)
        self.quits = False
        self.now = self.last_busy = self.last_progress = self.balanced_at = guard.now()
        self.then = self.now  # the round before, which is the last time that `_read_clocks` knew of
        self.starved = 0.0  # how long the boosted lane has been passing a task whose slice has expired
        self.computed_at = -NEVER  # when it last saw a task run whose slice had expired
        self.has_grown = self.dozed = False
        self.seen_harvests = self.seen_switches = 0
        # Findings of one round
        self.next_round = NEVER
        self.newly_held = self.dismissals = 0
        self.lowest = codes.LEVELS  # of the tasks that carriers with slots are running
        self.timers_wanting = 0  # how many carriers to interrupt for the timers

    def watch(self) -> bool:
        """One round, and the sleep after it. Returns False when there is nothing left to watch."""
        self._read_clocks(POOL.segments)
        guard.lock_from_monitor()
        self._round(guard.now())
        ends = self.quits or (POOL.live == 0 and POOL.slots == 0)
        guard.unlock()
        if ends:
            return False
        assert CONFIG.engine is not None
        if not POOL.directed:
            CONFIG.engine.look()
        reap_at = self.reaper.reap(CONFIG.engine, self.now, POOL.running, POOL.slots)
        POOL.alarm.park_from_monitor(min(self.next_round, reap_at) - guard.now())
        return True

    def _is_due(self, segment: Segment, now: float) -> bool:
        return segment.live != 0 and (segment.stirred or segment.look_at <= now or POOL.halting)

    def _read_clocks(self, segment: Segment | None) -> None:
        if segment is not None:
            if self._is_due(segment, self.now):
                self._read_clocks_in(segment, segment.first)
            self._read_clocks(segment.next)

    def _read_clocks_in(self, segment: Segment, carrier: Carrier | None) -> None:
        if carrier is not None and carrier.segment is segment:
            if carrier.state >= codes.RUNNING:
                carrier.cpu = carrier.engine.cpu_time(carrier)
            self._read_clocks_in(segment, carrier.next)

    def _round(self, now: float) -> None:
        assert guard.is_held()
        self._weigh_starvation(min(now - self.now, self.tick))
        waited = min(now - self.now, self.tick) if self.dozed else now - self.now
        COUNTERS.time_runnable += (READY.count + READY.local_count + SLOTS.ready(SLOTS.first)) * waited
        self.then = self.now
        self.now = now
        if POOL.directed:
            self.next_round = now + RETIRE_AFTER  # only to reap
            return
        self.next_round = NEVER
        self.newly_held = self.dismissals = 0
        POOL.dozing = False
        SLOTS.fold(SLOTS.first)
        brisk = COUNTERS.switches - self.seen_switches >= BRISK
        self.seen_switches = COUNTERS.switches
        self._check_poller()
        if SLOTS.open:
            self._check_slots(brisk)
        self._check_timers(brisk)
        self.lowest = codes.LEVELS
        self._survey(POOL.segments)
        self._check_stall()
        READY.jammed = self.newly_held >= BURST
        if scheduler.work_waits():
            self.last_busy = now
            self._again_by(now + SHORTEST_TICK if READY.jammed else NEVER)
        POOL.dozing = self.dozed = now - self.last_busy > DOZE_AFTER
        if not POOL.dozing:
            self._again_by(now + self.tick)
        POOL.alarm_at = self.next_round

    def _again_by(self, time: float) -> None:
        self.next_round = min(self.next_round, time)

    def _weigh_starvation(self, elapsed: float) -> None:
        self.starved = (
            min(self.starved + elapsed, CONFIG.quantum) if READY.passing else max(self.starved - elapsed, 0.0)
        )
        READY.starving = self.starved >= CONFIG.quantum

    def _check_poller(self) -> None:
        """Have an idle carrier listen if there is a slot for one. If not, look for events on the carriers' behalf."""
        assert guard.is_held()
        neglected = POLLER.harvests == self.seen_harvests
        self.seen_harvests = POLLER.harvests
        if not POLLER.is_needed() or (POOL.listener is not None and POOL.has_room()):
            return
        if POOL.listener is None:
            self._again_by(self.now + self.tick)
        if not POOL.fill_slot() and neglected and not POLLER.due:
            POLLER.due = EPOLL.has_events()

    def _check_slots(self, brisk: bool) -> None:
        """Find what `stealing.tend` has to do."""
        SLOTS.computing = self.now - self.computed_at < 2 * (CONFIG.quantum + self.tick)
        if self._has_stalled_queue(SLOTS.first) or (brisk and SLOTS.level < self.lowest < codes.LEVELS):
            SLOTS.untended = True
        if self.now - self.balanced_at > BALANCE_EVERY and SLOTS.ready(SLOTS.first) > 1:
            self.balanced_at = self.now
            SLOTS.untended = SLOTS.unbalanced = True
        if not stealing.is_watched() and SLOTS.ready(SLOTS.first):
            POOL.fill_slot()

    def _has_stalled_queue(self, slot: Slot | None) -> bool:
        if slot is None:
            return False
        is_still = (slot.count != 0 and slot.taken < slot.awaited) or slot.delivered < slot.seen_posted
        slot.moved_at = slot.moved_at if is_still else self.now
        # A carrier that has only lost its core for a moment keeps its tasks, which are better off together.
        computes = slot.carrier is not None and slot.carrier.cpu - slot.carrier.seen_cpu >= self.tick / 2
        slot.stalled = is_still and (computes or self.now - slot.moved_at > MOST_STILLNESS)
        slot.seen_posted = slot.posted
        slot.awaited = slot.taken + (slot.count != 0)
        return self._has_stalled_queue(slot.next) or slot.stalled

    def _check_timers(self, brisk: bool) -> None:
        """Ask one carrier to fire the timers that are due, and all of them if that was not enough."""
        earliest = SLOTS.earliest(SLOTS.first)
        if POOL.due:
            self.timers_wanting = POOL.running
        elif earliest <= self.now or POLLER.due or SLOTS.untended:
            POOL.due = True
            self.timers_wanting = 0 if POOL.fill_slot() or (brisk and earliest > self.now) else 1
        else:
            self.timers_wanting = 0
            self._again_by(earliest)

    def _check_stall(self) -> None:
        """Some waits cannot be made to park, so a full pool of blocked carriers might be waiting for a ready task."""
        if not scheduler.work_waits() or POOL.running >= POOL.slots or POOL.running + POOL.handed_off < POOL.limit:
            self.last_progress = self.now
        elif self.now - self.last_progress > GROW_AFTER:
            POOL.limit *= 2
            POOL.overgrown = not self.has_grown
            self.has_grown = True
            POOL.fill_slot()

    def _survey(self, segment: Segment | None) -> None:
        if segment is None:
            return
        if self._is_due(segment, self.then):
            segment.newly_held = 0
            self._survey_in(segment, segment.first)
            self._plan_next_look(segment)
        elif segment.live:
            self._again_by(max(segment.look_at, self.now + DOZING_TICK))
        self.newly_held += segment.newly_held if segment.live else 0
        self._survey(segment.next)

    def _plan_next_look(self, segment: Segment) -> None:
        """A look is costly. So the larger the pool, and the longer a segment has been quiet, the rarer looks are."""
        if segment.stirred or segment.running or POOL.live < LARGE_POOL:
            segment.quiet_since = self.now
        segment.stirred = False
        segment.look_at = self.now + min(self.now - segment.quiet_since, POOL.live * LOOK_COST, LONGEST_NEGLECT)

    def _survey_in(self, segment: Segment, carrier: Carrier | None) -> None:
        if carrier is None or carrier.segment is not segment:
            return
        if carrier.state == codes.PARKED and POOL.has_room() and carrier.engine.has_deferred_frees(carrier):
            POOL.assign(carrier, codes.RUNNING)  # or a socket that a thread dropped after moving might never close
            POOL.wake(carrier)
            self.last_busy = self.now
        elif carrier.state == codes.PARKED:
            self._consider_retiring(carrier)
        elif carrier.state >= codes.RUNNING and carrier.current.state == codes.ACTIVE:
            self._inspect(carrier)
        if carrier.state == codes.HANDED_OFF:
            segment.newly_held += 2 * STUCK_AFTER < self.now - carrier.handed_off_at < BURST_WINDOW
        self._survey_in(segment, carrier.next)

    def _consider_retiring(self, carrier: Carrier) -> None:
        if carrier.switches != carrier.seen_switches:
            carrier.seen_switches = carrier.switches
            self.last_busy = self.now
        carrier.parked_since = min(carrier.parked_since, self.now)
        has_duties = carrier is POOL.listener or carrier is POOL.scout or carrier.residents != 0
        if POOL.running + POOL.parked > POOL.slots + 1 and not has_duties:
            if self.now - carrier.parked_since >= RETIRE_AFTER and self.dismissals < MOST_DISMISSALS:
                self.dismissals += 1
                POOL.dismiss(carrier)
            else:
                self._again_by(max(carrier.parked_since + RETIRE_AFTER, self.now + LONGEST_TICK))

    def _inspect(self, carrier: Carrier) -> None:
        switched = carrier.switches != carrier.seen_switches
        carrier.seen_switches = carrier.switches
        busy = carrier.cpu - carrier.seen_cpu >= BUSY
        self._charge(carrier, switched)
        if carrier.state == codes.RUNNING and carrier.current is not carrier.idle_task:
            self.lowest = min(self.lowest, carrier.current.level)
            self.computed_at = self.now if carrier.current.slice_expired else self.computed_at
        if switched:
            self.last_busy = self.last_progress = self.now
            carrier.outside_since = NEVER
            carrier.ask_at = carrier.patience = 0.0
        doing = carrier.engine.activity(carrier)
        if carrier.current is carrier.idle_task:  # it can be blocked only by a finalizer
            if doing != activity.OUTSIDE_PYTHON or not carrier.engine.is_freeing(carrier):
                doing = activity.PAUSED
        is_nimble = self._makes_short_calls(carrier)
        if doing == activity.OUTSIDE_PYTHON and not is_nimble:
            self._consider_replacing(carrier)
            if guard.SHARES and busy and (scheduler.work_waits() or self._should_give_way(carrier)):
                carrier.engine.summon(carrier)  # it may be making many short calls, and seldom be seen between them
            return
        self.last_busy = self.now
        carrier.segment.stirred = True
        carrier.outside_since = NEVER
        if doing != activity.PAUSED:
            carrier.handed_off_at = 0.0
            if carrier.state == codes.HANDED_OFF and not scheduler.work_waits():
                POOL.keeps_slot(carrier)  # or a free slot would let more threads run than there are slots
            self._consider_interrupting(carrier, doing == activity.OUTSIDE_PYTHON)

    def _makes_short_calls(self, carrier: Carrier) -> bool:
        """Whether a carrier that the last look found outside Python has since been in and out many times."""
        steps = carrier.engine.gil_steps(carrier)
        calls = (steps - carrier.seen_gil_steps) // 2
        carrier.seen_gil_steps = steps
        return calls > 1 and calls * SHORT_CALL >= self.now - carrier.outside_since > 0

    def _charge(self, carrier: Carrier, switched: bool) -> None:
        used = max(carrier.cpu - carrier.seen_cpu, 0.0)
        carrier.seen_cpu += used
        carrier.current.cpu_time += used
        carrier.current.used += min(used, self.tick) if switched else used
        if preemption.slice_is_over(carrier.current):
            carrier.current.slice_expired = True
            carrier.protected = False

    def _consider_replacing(self, carrier: Carrier) -> None:
        carrier.outside_since = min(carrier.outside_since, self.now)
        self._again_by(self.now + DOZING_TICK)
        if carrier.state == codes.RUNNING and scheduler.work_waits():
            if self.now - carrier.outside_since >= STUCK_AFTER or READY.jammed:
                POOL.hand_off(carrier, True)
            self._again_by(self.now + SHORTEST_TICK)
        elif POOL.listener is None and POLLER.is_needed() and self.now - carrier.outside_since >= DOZE_AFTER:
            POOL.hand_off(carrier, True)  # for a listener, so that the monitor need not keep ticking

    def _consider_interrupting(self, carrier: Carrier, is_in_a_call: bool) -> None:
        """A request can be lost, so it is repeated, ever more slowly, for as long as its reason holds."""
        if self.timers_wanting and carrier.state == codes.RUNNING:
            self.timers_wanting -= 1
        elif not self._should_give_way(carrier):
            carrier.ask_at = carrier.patience = 0.0
            return
        if self.now >= carrier.ask_at:
            if is_in_a_call:
                carrier.engine.summon(carrier)
            else:
                carrier.engine.interrupt(carrier)
            carrier.patience = 0.0 if POOL.halting else carrier.patience
            carrier.patience = min(max(2 * carrier.patience, 2 * SHORTEST_TICK), MOST_PATIENCE)
            carrier.ask_at = self.now + carrier.patience
        self._again_by(carrier.ask_at)

    def _should_give_way(self, carrier: Carrier) -> bool:
        if (
            carrier.preempt_requested
            or POOL.halting
            or carrier.current.abandoned
            or cancellation.is_urgent(carrier.current)
        ):
            return True
        if carrier.current.deferred:
            return False
        if carrier.current.stopped:
            return True
        if carrier.state == codes.HANDED_OFF:
            return POOL.running >= POOL.slots or scheduler.work_waits() or carrier.local_top != codes.IDLE_LEVEL
        if carrier.state != codes.RUNNING:
            return carrier.dedicated and not carrier.current.pinned
        if POOL.running > POOL.slots or carrier.local_top > carrier.current.level:
            return True
        return scheduler.top_for(carrier) >= carrier.current.level and preemption.slice_is_over(carrier.current)
