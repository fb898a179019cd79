"""Starting and ending a runtime: one that the program asks for, or the default one that its first thread needs."""

from __future__ import annotations

import _thread
import sys
from types import EllipsisType, TracebackType

from ...carrier import choice
from ...carrier.base import guard
from ..core import deadlines, options, upcalls
from ..core.codes import NEVER
from ..core.config import CONFIG
from ..core.counters import COUNTERS
from ..core.pool import POOL
from ..core.readyqueue import READY
from ..core.task import Task
from ..diagnostics.deadlock_global import DeadlockDetector
from ..diagnostics.stats import Stats, stats
from ..sched import control, registry
from ..sched.registry import REGISTRY, work_of
from ..workers.carrier_loop import HOST
from . import failure, settings, teardown

GRACE = 1.0  # for cancelled threads to clean up

_lock = _thread.RLock()  # held while a runtime is built or torn down
_current: Runtime | None = None
starts = 0  # how many runtimes have started


class Runtime:
    """`with Runtime():` runs a pool of carriers, the OS threads that run green threads. A process has one at a time.

    Leaving the block waits for every thread that is not a daemon. Daemons, and all threads if the block failed, are
    cancelled and get one second to end; any that are left are stopped for good.

    Args:
        carriers: How many threads run at once. The default is 1 with a GIL, and otherwise one for each core.
        max_carriers: The limit on carriers, including the spares that replace those blocked in C.
        quantum: The length of a time slice, in seconds of processor time: by default 0.002. None turns slicing off.
        stack_size: The bytes of stack for each thread. The default is 8 MiB, or 1 MiB once there are very many.
        engine: "native" or "greenlet". The default is the native one, where it can run.
        signals: The signal that preempts and the one that wakes. The default is two free real-time signals.
        detect_deadlock: False turns the detection of deadlocks off. True reports that every thread is blocked even
            if an OS thread or a signal handler might yet wake one. None reports it only if none could.

    Raises:
        TypeError, ValueError: An argument is of the wrong type or out of range.
        RuntimeError: On entering the block, if another runtime is running or the engine cannot run here.
        Deadlock: On leaving it, if every thread is blocked and nothing could wake one.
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
        """Count what this runtime has done.

        Returns:
            Its counts now, or as they were when it ended.
        """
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
        global _current, starts
        registry.use()
        engine = choice.choose(self._engine_name)
        teardown.join_monitor()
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
            upcalls.runtime_starting()
            starts += 1
            control.resize(self._carriers)
            teardown.start_monitor(engine)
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
                teardown.poll(lambda: not _started_tasks(unwarned), self._grace, 0.001)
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
            teardown.await_halt()
        finally:
            control.stop_accepting(False)
            control.abandon(_started_tasks())
            POOL.halting = False
            CONFIG.finds_cycles = True
            self._final_stats = stats()
            _current = None
            teardown.end_carriers()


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


def forget_parent() -> None:
    global _lock, _current
    _lock = _thread.RLock()
    _current = None


def _started_tasks(but_for: tuple[type, ...] = ()) -> list[Task]:
    return [task for task in REGISTRY.tasks() if not task.adopted and not isinstance(work_of(task), but_for)]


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
