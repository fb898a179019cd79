"""One run of a task, and the ways of ending it early.

Celery's tracer calls the task's own function, its *body*, between steps of bookkeeping such as storing the result. A
job runs all of that under a shield, which it lowers only for the body. So an exception that is thrown at the job
lands nowhere else. Nor does one land in this package, since Treadle raises none between the bytecodes of its own code.
"""

from __future__ import annotations

import enum
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from time import monotonic
from typing import Any, Protocol, TypeVar

from billiard.einfo import ExceptionInfo
from celery.exceptions import SoftTimeLimitExceeded, WorkerLostError

from ...runtime.core.task import Task
from ...runtime.errors import Cancelled
from ...runtime.sched import control, waiting
from ...runtime.threads.scopes import shield
from ...runtime.threads.thread import current, spawn
from ...sync import Event
from .mailbox import Letter

T = TypeVar("T")

CLEAN_UP = 1.0  # for a body that has been cancelled, before it is cancelled again
WATCHER_PRIORITY = 31


class Phase(enum.Enum):
    BEFORE = enum.auto()
    BODY = enum.auto()
    AFTER = enum.auto()


@dataclass
class Callbacks:
    """Those of Celery's request. They acknowledge its message and send events."""

    accepted: Callable[[int, float], object]
    returned: Callable[[Any], object]
    failed: Callable[[Any], object]
    timed_out: Callable[[bool, float], object]  # the first argument says whether the limit was the soft one


class Owner(Protocol):
    """Any thread may call these, and so may a signal handler."""

    def tell(self, news: Letter) -> None: ...

    def finish(self, job: Job, outcome: Letter | None) -> None:
        """Called exactly once for each job that has been run or stopped."""


class _Running(threading.local):
    job: Job | None = None


running = _Running()


class Job:
    """`call` runs the tracer. `request` is None for a plain function, all of which counts as the body."""

    def __init__(self, owner: Owner, call: Callable[[], Any], request: Any, callbacks: Callbacks) -> None:
        self.request = request
        self.callbacks = callbacks
        self.soft_limit: float | None = None
        self.hard_limit: float | None = None
        self.ended = Event()  # its thread has left it
        self._owner = owner
        self._call = call
        self._shield = shield()
        self._is_quiet = Event()  # its thread is not storing a state, which could overwrite that of a stopped job
        self._is_quiet.set()
        self._quiet_by = 0.0  # when to stop waiting for that
        self._lock = threading.RLock()  # guards the rest. Celery stops jobs from signal handlers, so it is re-entrant.
        self._phase = Phase.BEFORE
        self._task: Task | None = None  # the scheduler's record of its thread, during the body
        self._is_warned = False
        self.is_stopped = False

    def __str__(self) -> str:
        return repr(self._call) if self.request is None else f"{self.request.name}[{self.request.id}]"

    # On the job's thread

    def run(self) -> None:
        with self._shield:
            running.job = self
            outcome = None if self.is_stopped else self._outcome()
            self._is_quiet.set()
            running.job = None
            with self._lock:
                self._phase = Phase.AFTER
            if not self.is_stopped:
                self._owner.finish(self, outcome)
            self.ended.set()

    def _outcome(self) -> Letter:
        try:
            return partial(self.callbacks.returned, self.run_body(self._call) if self.request is None else self._call())
        except Exception:
            return partial(self.callbacks.failed, ExceptionInfo())
        except BaseException as error:  # such as SystemExit, which would end a process of the prefork pool
            lost = WorkerLostError(f"the task's thread ended with {error!r}")
            return partial(self.callbacks.failed, ExceptionInfo((WorkerLostError, lost, error.__traceback__)))

    def begin_storing(self) -> bool:
        """Says that the task's state is about to be stored. Returns False if the job has been stopped."""
        with self._lock:
            if self.is_stopped:
                return False
            self._quiet_by = monotonic() + CLEAN_UP
            self._is_quiet.clear()
            return True

    def storing(self, call: Callable[[], T]) -> T | None:
        """Makes a call that stores the task's state, unless the job has been stopped. The caller is shielded."""
        if not self.begin_storing():
            return None
        try:
            return call()
        finally:
            self._is_quiet.set()

    def awaits_body_of(self, task: Any) -> bool:
        """A task can also be called as a function: by itself, by another task, or by a signal's receiver."""
        return self._phase is Phase.BEFORE and self.request is not None and self.request.type == task.name

    def run_body(self, body: Callable[[], T]) -> T:
        if self.soft_limit or self.hard_limit:
            spawn(self._watch, name="celery-limits", priority=WATCHER_PRIORITY, daemon=True)
        self._is_quiet.set()
        with self._lock:
            self._phase, self._task = Phase.BODY, current()._task
            if self.is_stopped:
                self._throw(Cancelled())
            elif self._is_warned:
                self._throw(SoftTimeLimitExceeded())
        self._shield.__exit__(None, None, None)
        try:
            self.raise_thrown()
            return body()
        finally:
            self._shield.__enter__()
            with self._lock:
                self._phase, self._task = Phase.AFTER, None
            if self.is_stopped:  # its fate is on record, and the tracer must not store another
                raise Cancelled

    def raise_thrown(self) -> None:
        if self._task is not None and control.thrown_at(self._task) is not None:
            waiting.checkpoint()

    # On any thread

    def warn(self) -> bool:
        """Raises SoftTimeLimitExceeded in the body. Returns False if it is too late for that."""
        with self._lock:
            if self.is_stopped or self._phase is Phase.AFTER:
                return False
            self._is_warned = True
            self._throw(SoftTimeLimitExceeded())
            return True

    def stop(self, outcome: Letter | None = None) -> None:
        """Finishes the job at once with `outcome`, and cancels its body. If the body has ended, its result stands."""
        with self._lock:
            if self.is_stopped or self._phase is Phase.AFTER:
                return
            self.is_stopped = True
            self._throw(Cancelled())
        # Celery's event loop may be stopping many jobs in turn, so their waits must not add up.
        self._is_quiet.wait(max(0.0, self._quiet_by - monotonic()))
        self._owner.finish(self, outcome)
        spawn(self._insist, name="celery-stopper", priority=WATCHER_PRIORITY, daemon=True)

    def _throw(self, error: BaseException) -> None:
        """The caller holds the lock, so the thread has not gone on to another job."""
        if self._task is not None:
            control.throw(self._task, error)

    # On threads of their own

    def _watch(self) -> None:
        began = monotonic()

        def runs_past(limit: float) -> bool:
            return not self.ended.wait(max(0.0, began + limit - monotonic()))

        soft, hard = self.soft_limit, self.hard_limit
        if soft and not (hard and hard <= soft) and runs_past(soft) and self.warn():
            self._owner.tell(partial(self.callbacks.timed_out, True, soft))
        if hard and runs_past(hard):
            self.stop(partial(self.callbacks.timed_out, False, hard))

    def _insist(self) -> None:
        while not self.ended.wait(CLEAN_UP):
            with self._lock:
                self._throw(Cancelled())
