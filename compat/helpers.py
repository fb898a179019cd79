"""Helpers: OS threads that make a blocking call for a green thread, which parks meanwhile and can be cancelled.

`threading` does not list them, and exit does not wait for them. They block every signal, and end after a second without
work. They belong to no runtime.
"""

import _signal  # type: ignore[import-not-found]
import _thread
import contextvars
import os
import time
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

from ..runtime.core.pool import POOL
from ..runtime.core.reasons import Reason
from ..runtime.sched import registry
from ..runtime.sched.waiting import is_green
from ..runtime.threads.scopes import shield
from ..sync import Semaphore

LINGER = 1.0
LONGEST_PARK = 3600.0
LONGEST_CHANGE = 5.0  # a helper never finishes starting if the caller of `_count` has interrupted its starter
FAULTS = {_signal.SIGSEGV, _signal.SIGBUS, _signal.SIGFPE, _signal.SIGILL}
BLOCKED = _signal.valid_signals() - FAULTS

_idle: dict["Helper", None] = {}  # the last in is the first out, so that a surplus ends
_alive: list[None] = []  # one for each helper that CPython counts, as it goes on doing in a forked child
_changing: set[object] = set()  # one for each that is starting or ending, so that CPython and `_alive` may disagree
_own = _thread._local()


class Helper:
    def __init__(self, work: Callable[[], object]) -> None:
        self.work: Any = work
        self.waker = _thread.allocate_lock()
        self.waker.acquire()

    def serve(self) -> None:
        while True:
            self.work()
            self.work = None
            _idle[self] = None
            if not self.waker.acquire(timeout=LINGER):
                try:
                    del _idle[self]
                    return
                except KeyError:  # it has just been chosen
                    self.waker.acquire()


def can_help() -> bool:
    """Whether the caller may wait for a helper. The explorer may not: it has no control over one."""
    return is_green() and not POOL.directed


def is_pinned() -> bool:
    """Whether the caller may have changed what a new OS thread inherits, such as its network namespace."""
    return is_green() and bool(registry.current().pinned)


def start(work: Callable[[], object]) -> bool:
    """Has a helper call `work` at once. Returns False if the system has no thread to give.

    A pinned caller gets a helper of its own, which inherits from it and serves nobody else.
    """
    if is_pinned():
        return _start_os_thread(work)
    try:
        helper, _ = _idle.popitem()
    except KeyError:
        return _start_os_thread(Helper(work).serve)
    helper.work = work
    helper.waker.release()
    return True


def _start_os_thread(function: Callable[[], object]) -> bool:
    mask = _signal.pthread_sigmask(_signal.SIG_BLOCK, BLOCKED)  # here, so that the thread is born with it
    _changing.add(starting := object())
    try:
        _thread.start_new_thread(_live, (function, starting))
    except (RuntimeError, MemoryError):
        _changing.discard(starting)
        return False
    finally:
        _signal.pthread_sigmask(_signal.SIG_SETMASK, mask)
    return True


class Ending:
    """A thread-local value. CPython drops it just after it has stopped counting the thread."""


def _live(function: Callable[[], object], starting: object) -> None:
    _alive.append(None)
    _changing.discard(starting)
    try:
        function()
    finally:
        _own.ending = Ending()
        _changing.add(weakref.ref(_own.ending, _changing.discard))
        _alive.pop()


def park(news: Semaphore, reason: Reason, timeout: float | None = None) -> bool:
    """Waits for a helper to release `news`. It always has a deadline, so it is never taken for a deadlock."""
    if timeout is not None:
        return news._acquire_for(reason, timeout)
    while not news._acquire_for(reason, LONGEST_PARK):
        pass
    return True


class Job:
    """One call, which a helper runs with the context variables of the thread that made the job."""

    def __init__(self, function: Callable[[], Any]) -> None:
        self._calls = [(contextvars.copy_context(), function)]  # whoever pops this decides whether it runs
        self._outcomes: list[tuple[Any, BaseException | None]] = []
        self._done = Semaphore(0)
        self._sequel: Callable[[], object] | None = None

    def run(self) -> None:
        try:
            context, function = self._calls.pop()
        except IndexError:
            return
        try:
            self._outcomes.append((context.run(function), None))
        except BaseException as error:
            self._outcomes.append((None, error))
        self._done.release()
        if self._sequel is not None:
            self._sequel()
        del self  # the traceback holds this frame

    def drop(self) -> None:
        """It will not run, unless it has begun."""
        self._calls.clear()

    def then(self, sequel: Callable[[], object]) -> None:
        """For a job whose result nobody wants: calls `sequel`, once or twice, when it has run."""
        self._sequel = sequel
        if self._outcomes:
            sequel()

    def outlast(self, timeout: float) -> None:
        """Waits for a job whose result nobody wants, for at most that long."""
        with shield():
            park(self._done, Reason.HELPER, timeout)

    def result(self, reason: Reason) -> Any:
        """Parks until it has run, and then returns or raises as the call did."""
        park(self._done, reason)
        value, error = self._outcomes.pop()
        if error is None:
            return value
        try:
            raise error
        finally:
            del error


def _count_without_helpers(count: Callable[[], int]) -> int:
    deadline = time.monotonic() + LONGEST_CHANGE
    while True:
        was_changing, alive, total = bool(_changing), len(_alive), count()
        if not (was_changing or _changing or alive != len(_alive)) or time.monotonic() > deadline:
            return max(total - alive, 0)
        os.sched_yield()


def install() -> None:
    """A program may wait for `_thread._count` to fall back, as CPython's tests do, so that leaves helpers out."""
    _thread._count = partial(_count_without_helpers, _thread._count)
    os.register_at_fork(after_in_child=_changing.clear)
    os.register_at_fork(after_in_child=_idle.clear)
