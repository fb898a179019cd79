"""Starting and ending a runtime: explicitly, on first use, at exit and across a fork."""

from __future__ import annotations

import _thread
import os
import sys
import time
from collections.abc import Callable, Iterator
from types import EllipsisType, TracebackType
from typing import Any, NoReturn

from ...carrier import choice
from ...carrier.base import guard
from ..core import codes, deadlines, options
from ..core.codes import NEVER
from ..core.config import CONFIG
from ..core.counters import COUNTERS
from ..core.poller import POLLER
from ..core.pool import POOL
from ..core.readyqueue import READY
from ..core.task import Task
from ..diagnostics import census
from ..diagnostics.deadlock_global import DeadlockDetector
from ..diagnostics.stats import Stats, stats
from ..io import selector_thread
from ..sched import control, registry
from ..sched.registry import REGISTRY
from ..workers.carrier_loop import HOST
from ..workers.monitor import Monitor
from . import failure, settings
from .exits import Exit

GRACE = 1.0  # for cancelled threads to clean up
CARRIERS_END = 10.0  # for carriers that are not stuck. One left starting would take a thread state as Python exits.
HALT = 0.1  # for those that did not to get out of the standard library, and again to get off their carriers

on_start: list[Callable[[], None]] = []  # called as each runtime starts
on_fork: list[Callable[[], None]] = []  # called in a forked child
unwarned_at_exit: list[type] = []  # kinds of thread that are not cancelled at exit, but stop where they are

_lock = _thread.RLock()  # held while a runtime is built or torn down
_current: Runtime | None = None
_monitor_engine: Any = None  # the engine whose monitor has not been joined


class Runtime:
    """A pool of carriers and its monitor, as a context manager. There is one at a time in a process.

    Leaving the block waits for every thread that is not a daemon. Daemons, and all threads if the block failed, are
    cancelled and get one second to end; any that are left are stopped for good.
    """

    def __init__(
        self,
        *,
        carriers: int | None = None,
        max_carriers: int | None = None,
        quantum: float | EllipsisType | None = ...,
        stack_size: int | None = None,
        engine: str | None = None,
        signals: tuple[int, int] | None = None,
        detect_deadlock: bool | None = None,
    ) -> None:
        self._carriers = settings.carriers(carriers)
        self.max_carriers = settings.max_carriers(max_carriers)
        self.quantum = settings.quantum(quantum)
        self.stack_size = settings.CROWD_STACK_SIZE if stack_size is None else options.stack_bytes(stack_size)
        self._roomy_threads = settings.roomy_threads() if stack_size is None else 0
        self.signals = settings.signals(signals)
        self.detect_deadlock = settings.detect_deadlock(detect_deadlock)
        self._engine_name = choice.checked(engine)
        self._wanted_signals = self.signals
        self._is_default = self._is_ending = False
        self._starter = 0  # the identity of the thread that started it
        self._grace = GRACE
        self._final_stats: Stats | None = None

    @property
    def carriers(self) -> int:
        """How many threads run at once. This may be set while the runtime runs."""
        return self._carriers

    @carriers.setter
    def carriers(self, carriers: int) -> None:
        count = options.integer(carriers, "carriers", 1, settings.MOST_CARRIERS)
        if _current is self and POOL.accepting:
            try:
                control.resize(count)
                if not registry.current().pinned:  # they would inherit its nice value. The next to wake starts them.
                    POOL.replenish()
            except RuntimeError:
                control.resize(self._carriers)
                raise
        self._carriers = count

    def stats(self) -> Stats:
        return self._final_stats or stats()

    def __repr__(self) -> str:
        return f"<Runtime {'running' if _current is self else 'not running'}, carriers={self._carriers}>"

    def __enter__(self) -> Runtime:
        with _lock:
            if _current is not None:
                _make_way(_current)
            self._start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None, /) -> None:
        if _current is not self:  # this is a forked child
            return
        try:
            if error is None:
                self._await_threads()
        finally:
            self._shut_down()

    def _await_threads(self, stands_in: bool = False) -> None:
        detector = DeadlockDetector(self.detect_deadlock, stands_in)
        while not control.await_threads(False, deadlines.deadline_in(detector.period)):
            if (deadlock := detector.find()) is not None:
                raise deadlock

    def _start(self) -> None:
        global _current, _monitor_engine
        registry.use()
        engine = choice.choose(self._engine_name)
        _join_monitor()
        engine.start(HOST, self._wanted_signals)
        _current = self
        self.signals = engine.signals
        self._final_stats = None
        self._is_ending = False
        self._starter = _thread.get_ident()
        try:
            CONFIG.engine = engine
            CONFIG.pins = engine.pins
            POOL.limit = self.max_carriers
            CONFIG.quantum = NEVER if self.quantum is None else self.quantum
            CONFIG.stack_size = self.stack_size
            CONFIG.roomy_threads = self._roomy_threads if self.stack_size == settings.CROWD_STACK_SIZE else 0
            COUNTERS.reset()
            READY.jammed = False
            CONFIG.finds_cycles = self.detect_deadlock is not False
            for hook in on_start:
                hook()
            control.resize(self._carriers)
            HOST.monitor = Monitor()
            engine.launch_monitor()
            _monitor_engine = engine
            POOL.replenish()
            POOL.accepting = True
        except BaseException:
            self._tear_down()
            raise

    def _shut_down(self, unwarned: tuple[type, ...] = ()) -> None:
        """Threads of the `unwarned` kinds run on while the others clean up, and are then stopped where they are."""
        self._is_ending = True
        try:
            for task in _started_tasks(unwarned):
                control.request_cancel(task)
                control.resume(task)
            if unwarned:
                _poll(lambda: not _started_tasks(unwarned), self._grace, 0.001)
            else:
                control.await_threads(True, deadlines.deadline_in(self._grace))
        finally:
            with _lock:
                if _current is self:
                    self._tear_down()
            failure.report_uncollected()

    def _tear_down(self) -> None:
        global _current
        self._is_ending = True
        try:
            POOL.halting = True
            _poll(lambda: not REGISTRY.started or (READY.top == codes.IDLE_LEVEL and not _busy_carriers()))
        finally:
            control.stop_accepting(False)
            control.abandon(_started_tasks())
            POOL.halting = False
            CONFIG.finds_cycles = True
            self._final_stats = stats()
            _current = None
            _end_carriers()


def current_runtime() -> Runtime | None:
    return _current


def outlives_runtime() -> bool:
    """Whether the caller is an OS thread that has no part in the explicit runtime that is running."""
    runtime, task = _current, guard.running()
    if runtime is None or runtime._is_default or runtime._starter == _thread.get_ident():
        return False
    return task is None or task.adopted


def is_ending() -> bool:
    """Whether the runtime has begun to end its threads, so that a new one would not get far."""
    runtime = _current
    return runtime is not None and runtime._is_ending


def _started_tasks(but_for: tuple[type, ...] = ()) -> list[Task]:
    return [task for task in REGISTRY.tasks() if not task.adopted and not isinstance(task.work, but_for)]


def _carriers() -> Iterator[Any]:
    carrier = POOL.carriers
    while carrier is not None:
        yield carrier
        carrier = carrier.next


def _busy_carriers() -> bool:
    """Whether any carrier of this runtime is running a task."""
    return any(
        codes.RUNNING <= carrier.state <= codes.BOUND and carrier.current.state == codes.ACTIVE
        for carrier in _carriers()
    )


def _poll(done: Callable[[], bool], limit: float = HALT, interval: float = 50e-6) -> None:
    deadline = time.monotonic() + limit
    pause = guard.Parker()
    while not done() and time.monotonic() < deadline:
        pause.park(interval)


def _await_stops() -> None:
    """A carrier that is in Python is about to stop, however long a busy machine makes that take.

    Left behind, it could be handed a lock as the interpreter exits, and without a GIL that hangs the process.
    """
    last_seen = time.monotonic()

    def only_stuck_ones_are_left() -> bool:
        nonlocal last_seen
        if census.runs_python():
            last_seen = time.monotonic()
        return time.monotonic() - last_seen > HALT

    _poll(lambda: not _busy_carriers() or only_stuck_ones_are_left(), CARRIERS_END)


def _carriers_have_ended() -> bool:
    return not POOL.size() and all(carrier.state in (codes.RETIRED, codes.ORPHANED) for carrier in _carriers())


def _end_carriers() -> None:
    """A carrier that is stuck is left behind. The monitor then stays too, to stop its task if it ever comes back."""
    try:
        control.resize(0)
        _await_stops()
    finally:
        control.orphan_carriers()
    _poll(_carriers_have_ended, CARRIERS_END)
    for carrier in _carriers():
        if carrier.state == codes.RETIRED:
            carrier.engine.join(carrier)
    if not POOL.live:
        _join_monitor()
    POLLER.shut()
    CONFIG.engine.stop()


def _join_monitor() -> None:
    global _monitor_engine
    engine, _monitor_engine = _monitor_engine, None
    if engine is not None:
        HOST.monitor.quits = True
        POOL.alarm.unpark()
        engine.join_monitor()


# The default runtime


def start_default() -> None:
    """See that some runtime is accepting threads."""
    if registry.current().abandoned:
        raise RuntimeError("this thread's runtime has ended, so it cannot start threads")
    if sys.is_finalizing():
        raise RuntimeError("can't create new thread at interpreter shutdown")
    with _lock:
        if _current is None:
            runtime = Runtime()
            runtime._is_default = True
            runtime._start()


def prepare_default() -> None:
    """Try its settings and put the hooks in, but leave its start to the first thread.

    Its carriers then inherit what the program has set by that time, such as a nice value or a filter on system calls.
    """
    with Runtime() as trial:
        CONFIG.planned_slots = trial.carriers


def _make_way(runtime: Runtime) -> None:
    if not runtime._is_default:
        raise RuntimeError("a Runtime is already running, and there can be only one at a time")
    if not control.stop_accepting(True):
        raise RuntimeError("the default runtime, which `spawn` started, still has threads: join them first")
    control.await_threads(True, deadlines.deadline_in(GRACE))
    runtime._tear_down()


# Exit and fork


def _has_threads_at_exit() -> bool:
    return _current is not None and _current._is_default and REGISTRY.needed > 0


def _await_threads_at_exit(stands_in: bool) -> None:
    if _current is not None and _current._is_default:
        _current._await_threads(stands_in)


def _shut_down_at_exit() -> None:
    if _current is not None:
        _current._shut_down(tuple(unwarned_at_exit))


_exit = Exit(_has_threads_at_exit, _await_threads_at_exit, _shut_down_at_exit)


def _forget_parent() -> None:
    global _lock, _current, _monitor_engine
    engine = CONFIG.engine
    _lock = _thread.RLock()
    _current = _monitor_engine = None
    control.forget_parent()
    POLLER.forget_parent()
    selector_thread.forget_parent()
    for hook in on_fork:
        hook()
    failure.forget_uncollected()
    if engine is not None:
        engine.stop()


def _before_forks() -> None:
    guard.survive_forks()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_forget_parent)


def end_forked_child(ending: failure.Failure | None) -> NoReturn:
    """The green thread that forked has ended, in the child. It has nowhere to return to, so the process ends."""
    error = None if ending is None else ending.collect()
    status = 0 if error is None else error.code if isinstance(error, SystemExit) else 1
    try:
        if error is not None and not isinstance(error, SystemExit):
            sys.excepthook(type(error), error, error.__traceback__)
        elif status is not None and not isinstance(status, int):
            print(status, file=sys.stderr)
        _exit.outlive_main_thread()
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(status if isinstance(status, int) else status is not None)


on_start.append(_exit.prepare)
registry.on_first_use.append(_before_forks)
