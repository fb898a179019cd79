"""The counting semaphore.

Invariant: there are never both free permits and waiters. A release hands its permit straight to the first waiter, so
nobody can barge in between.
"""

from __future__ import annotations

from types import TracebackType

from ..carrier.base import guard
from ..runtime.core import deadlines, options
from ..runtime.core.codes import NEVER
from ..runtime.core.reasons import Reason
from ..runtime.core.task import Task, WaitQueue
from ..runtime.sched import cancellation, contention, preemption, registry, scheduler, sharing, waiting
from . import primitive
from .primitive import Primitive

MOST = 2**62


class Semaphore(Primitive):
    """A counting semaphore: a stock of permits, for which threads wait when it is empty.

    `acquire` takes a permit, and `release` puts one back. A permit has no owner, so any thread may release, and a
    release that comes before anyone waits is not lost. That gives a semaphore two common uses.

    To let at most three threads do something at once, start with three permits. `with` acquires and releases:

        connections = treadle.Semaphore(3)

        def fetch(url):
            with connections:
                return download(url)

    To let one thread wait for another, start with none:

        ready = treadle.Semaphore(0)

        def producer():
            prepare()
            ready.release()

        def consumer():
            ready.acquire()  # returns once `prepare` has, whichever thread got here first

    A release hands its permit straight to the waiter of highest priority, and among equals to the one that has waited
    longest, so a newcomer cannot take it first. Green threads and OS threads may share a semaphore. To protect shared
    data, prefer a `Mutex`, which knows its owner and so can detect mistakes and deadlocks.

    Args:
        value: The number of permits at the start.

    Raises:
        ValueError: `value` is negative.
    """

    def __init__(self, value: int = 1) -> None:
        self._value = value if type(value) is int and 0 <= value <= MOST else options.integer(value, "value", 0)
        self._most = MOST
        self._waiters = WaitQueue()

    @property
    def value(self) -> int:
        """The number of free permits."""
        return self._value

    def acquire(self, blocking: bool = True, timeout: float | None = None) -> bool:
        """Take a permit, and wait for one if there is none.

        Args:
            blocking: If false, return at once instead of waiting.
            timeout: The most seconds to wait, or None for no limit. With zero or less it does not wait.

        Returns:
            True if it took a permit, and False if there was none in time.

        Raises:
            ValueError: A time-out was given with `blocking=False`.
            Cancelled: The thread was cancelled, and has taken no permit. That does not apply with `blocking=False`.
        """
        return self._acquire(blocking, timeout)

    def release(self, n: int = 1) -> None:
        """Add permits. Each goes to the most urgent waiter, and the oldest of those. This never waits.

        Args:
            n: How many.

        Raises:
            ValueError: `n` is less than 1, or would take a `BoundedSemaphore` above its first value.
        """
        self._release(n if type(n) is int and n == 1 else options.integer(n, "n", 1))

    def down(self, blocking: bool = True, timeout: float | None = None) -> bool:
        """The same as `acquire(blocking, timeout)`, by the name that textbooks use. It is Dijkstra's P.

        Returns:
            True if it took a permit.
        """
        return self.acquire(blocking, timeout)

    def up(self, n: int = 1) -> None:
        """The same as `release(n)`, by the name that textbooks use. It is Dijkstra's V."""
        self.release(n)

    def __enter__(self) -> bool:
        return self._acquire(True, None) if type(self) is Semaphore else self.acquire()

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None, /) -> None:
        if type(self) is Semaphore:
            self._release(1)
        else:
            self.release()

    def _acquire(self, blocking: bool, timeout: float | None) -> bool:
        if self._waiters is None:
            raise primitive.uninitialised(self)
        deadline = NEVER if blocking and timeout is None else deadlines.acquire_deadline(blocking, timeout)
        task = registry.current()
        if blocking:
            cancellation.check(task)
        if not (guard.SHARES and contention.enter(task, self._waiters, deadline if blocking else 0.0)):
            guard.lock()
        elif blocking and self._value == 0 and not sharing.can_wait(task):
            guard.upgrade()
        if not blocking and self._value == 0:
            guard.unlock()
            return False
        return self._take(task, Reason.SEMAPHORE, self, deadline)

    def _release(self, n: int) -> int:
        if self._waiters is None:
            raise primitive.uninitialised(self)
        if guard.reentered():
            return guard.defer(Semaphore.release, (self, n))
        if not (guard.SHARES and sharing.enter_with(guard.running(), self._waiters)):
            guard.lock()
        elif self._waiters.first is not None and not sharing.can_wake(self._waiters, n):
            guard.upgrade()
        if n > self._most - self._value:
            guard.unlock()
            raise ValueError(f"the semaphore was released too many times: it holds at most {self._most}")
        self._give(n)
        return preemption.unlock()

    # For the primitives that are built on this one, and have state of their own to change in the same step.

    def _take(self, task: Task, reason: Reason, target: object, deadline: float) -> bool:
        """The guard is held, and free on return."""
        assert guard.protects(self._waiters)
        if self._value == 0:
            return waiting.wait(self._waiters, task, reason, target, deadline)
        self._value -= 1
        guard.unlock()
        return True

    def _give(self, n: int) -> None:
        assert guard.protects(self._waiters)
        while n and self._waiters.first is not None:
            scheduler.wake_first(self._waiters)
            n -= 1
        self._value += n
        assert self._value == 0 or self._waiters.first is None

    def _acquire_for(self, reason: Reason, timeout: float | None) -> bool:
        """`acquire`, under another wait reason. The guard is free."""
        task = registry.current()
        deadline = deadlines.deadline_in(timeout)
        guard.lock()
        return self._take(task, reason, self, deadline)

    def __repr__(self) -> str:
        value = self._value if self._most == MOST else f"{self._value}/{self._most}"
        return f"<{type(self).__name__} value={value}, {primitive.count_waiters(self._waiters)} waiting>"


class BoundedSemaphore(Semaphore):
    """A `Semaphore` that never holds more permits than it began with, so that a release too many is caught.

    Args:
        value: The number of permits at the start, and the most that there can be.

    Raises:
        ValueError: `value` is negative; or, from `release`, there would be more permits than that.
    """

    def __init__(self, value: int = 1) -> None:
        Semaphore.__init__(self, value)
        self._most = self._value
