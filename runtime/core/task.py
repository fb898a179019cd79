"""The scheduler's records. They refer to each other, so they share a file; the modules above hold their behaviour.

Unless a comment says otherwise, a field is written only under the guard. Without a GIL, an object that is read from
a field may be freed before the reader has counted its reference, so another task's objects are read under it too.
docs/scaling.md says what a carrier may touch while it only shares the guard.
"""

from __future__ import annotations

from types import CodeType
from typing import Any

from ...carrier.base.engine import Engine, Fiber, OsThread
from ...carrier.base.guard import Latch, Parker
from . import codes
from .codes import NEVER
from .reasons import Reason


class Work:
    """What a task runs. `Thread` is the one subclass."""

    def _main(self) -> None:
        raise NotImplementedError

    def is_alive(self) -> bool:
        raise NotImplementedError

    def _abandon(self) -> None:
        """The task will never run again."""
        raise NotImplementedError

    def _namesake(self) -> object:
        """What the task is to be called after, or None."""
        raise NotImplementedError

    def _spawn_site(self) -> tuple[CodeType, int] | None:
        """The code that started it, and the offset of the instruction, if those were recorded."""
        raise NotImplementedError


class Scope:
    """A `with` block that bears on cancellation. A task's scopes form a chain, which only that task changes."""

    def __init__(self) -> None:
        self.task: Task | None = None
        self.outer: Scope | None = None
        self.shields = False
        self.anywhere = False
        self.deadline = NEVER  # when it cancels its block
        self.handling: BaseException | None = None  # the exception that was being handled as it began


class Waiter:
    """A task's place in one wait queue."""

    def __init__(self) -> None:
        self.task: Task | None = None
        self.queue: WaitQueue | None = None
        self.next: Waiter | None = None
        self.previous: Waiter | None = None
        self.peer: Waiter | None = None  # joins the first and the last waiter of a level
        self.sibling: Waiter | None = None  # the same task's place in another queue
        self.level = 0
        self.chosen = False  # this is the queue that ended the wait
        self.item: Any = None  # passed between the waiter and its waker


class WaitQueue(Latch):
    """Tasks that wait for one thing: the most urgent first, and the oldest of those. See waitqueue.py."""

    def __init__(self) -> None:
        self.first: Waiter | None = None
        self.last: Waiter | None = None
        self.owner: Task | None = None  # the task that inherits the waiters' priority
        self.next_owned: WaitQueue | None = None
        self.awaited: Task | None = None  # the task whose end this queue waits for
        self.last_slot = 0  # how carriers have been competing for it: see contention.py
        self.collisions = 0
        self.moved_at = self.crowded_at = 0.0


class Task(Fiber):
    """A green thread, a bound thread, an adopted OS thread, or a carrier's own stack."""

    def __init__(self) -> None:
        self.number = 0
        self.name = None
        self.stack_size = 0
        self.variables = None
        self.handle = None
        self.async_error = None
        self.signal_waker = -1
        self.pinned = False
        self.work: Work | None = None
        self.ident: int | None = None  # the task's own: what CPython knows it by
        self.daemon = False
        self.adopted = False
        self.older: Task | None = None  # the registry
        self.newer: Task | None = None
        self.listed_in = 0  # the slot whose roll it is on, or 0 for the registry's own
        self.listed_at = 0.0

        # Scheduling
        self.state = codes.NEW
        self.base_level = codes.DEFAULT_LEVEL
        self.level = codes.DEFAULT_LEVEL  # with what it inherits
        self.policy = codes.IO
        self.carrier: Carrier | None = None  # where it runs, or ran last
        self.carrier_number = 0
        self.next: Task | None = None  # the ready queue
        self.previous: Task | None = None
        self.ticket = 0
        self.boosted = False
        self.in_local_queue = False  # it is in its carrier's local queue, and not in the shared queue
        self.queued_in = 0  # the slot whose queue it is in, or 0
        self.used = 0.0  # of its slice
        self.slice_expired = False  # it has used up a slice since it last blocked or yielded
        self.cpu_time = 0.0
        self.stopped = False
        self.understudies: WaitQueue | None = None  # it was woken in their place, so they wake if it is held back
        self.stoppers: WaitQueue | None = None  # threads that wait for it to leave its carrier
        self.abandoned = False
        self.mask = 0  # the task's own
        self.deferred = False  # an interrupt came while it was masked

        # Waiting
        self.waiter = Waiter()
        self.reason = Reason.NONE
        self.waits_on: object = None  # the task clears it unguarded once it has no `reason`
        self.woken = False  # the last wait got what it waited for
        self.cancellable = False
        self.forever = False  # the wait has no deadline
        self.joiners: WaitQueue | None = None
        self.awaits_thread = False  # it waits for the owner of a mutex, or for a thread's end
        self.awaits_io = False  # it is counted in the poller's `waiting`
        self.parker: Parker | None = None  # set while it waits, or would wait, as an OS thread does
        self.parked = False  # the task's own: it is inside `parker.park`
        self.passed_jump = False  # the task's own: the last safe point put off raising, at the end of a loop
        self.inspecting = False  # the task's own: a safe point is looking at its frames
        self.stand_in: Task | None = None  # for a signal handler that runs in there
        self.owned: WaitQueue | None = None  # the queues that it owns and that have waiters
        self.wake_at = NEVER  # the timers
        self.timed_in = 0  # the slot whose heap it is in, or 0 for the shared one
        self.timer_child: Task | None = None
        self.timer_next: Task | None = None
        self.timer_previous: Task | None = None

        # Cancellation
        self.cancels = 0
        self.thrown: BaseException | None = None
        self.scope: Scope | None = None
        # These three follow from the three above. See cancellation.py.
        self.deadline = NEVER
        self.anywhere = False
        self.shielded = False


class Observer:
    """Is told what the scheduler does, under the guard. `Recorder` is the one subclass."""

    def note(self, event: int, task: Task, other: Task | None) -> None:
        raise NotImplementedError

    def keep_name(self, task: Task) -> None:
        """The task is about to forget its function. For this call, the guard is free."""
        raise NotImplementedError


class Segment:
    """A run of neighbours in the list of carriers. A walk of that list skips the segments that have nothing for it."""

    def __init__(self) -> None:
        self.first: Carrier | None = None
        self.next: Segment | None = None
        self.size = self.live = self.parked = self.running = 0  # a live carrier is one that is not retired

        # The monitor's notes
        self.stirred = False  # a carrier in it has changed its state, or has run Python
        self.quiet_since = 0.0
        self.look_at = 0.0  # unless it is stirred, it is passed over until then
        self.newly_held = 0


class Carrier(OsThread):
    """An OS thread of the pool. The record outlives the thread and is used again, so the list needs no lock to read."""

    def __init__(self, engine: Engine, segment: Segment) -> None:
        self.handle = None
        self.dedicated = False
        self.engine = engine
        self.next: Carrier | None = None
        self.segment = segment
        self.number = 0  # new for each OS thread
        self.state = codes.RETIRED
        self.idle_task = Task()
        self.idle_task.level = codes.IDLE_LEVEL
        self.idle_task.carrier = self
        self.idle_task.state = codes.ACTIVE
        self.idle_task.parker = self.parker = Parker()
        self.current = self.idle_task
        self.switches = 0
        self.slot = 0  # the number of its `Slot`, if it has one. See slots.py.
        self.stole_at = self.backed_off_at = self.back_off = 0.0
        self.has_scouted = False  # it has just given up, so it is to park for good
        self.preempt_requested = False  # a more urgent task is waiting for this carrier
        self.protected = False  # its task was starving, and keeps this slice
        self.rotates = False  # its task is due at the back of its level

        # On an engine that pins tasks. See affinity.py.
        self.residents = 0  # live tasks that it started
        self.local_queue: object = None  # a ReadyQueue, which lies above this file: see `readyqueue.local_queue_of`
        self.local_top = codes.IDLE_LEVEL

        # The monitor's notes
        self.seen_switches = 0
        self.seen_gil_steps = 0
        self.seen_cpu = 0.0
        self.cpu = 0.0
        self.outside_since = NEVER
        self.parked_since = NEVER
        self.handed_off_at = 0.0  # when it handed off its slot, if it has not been seen in Python since
        self.ask_at = 0.0  # when it may be interrupted again
        self.patience = 0.0
