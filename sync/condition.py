"""The condition variable: a line of waiters, each with a semaphore of its own.

A waiter joins the line before it lets go of the mutex, and its semaphore keeps a notify that comes before it sleeps.
The line is a wait queue, so it is in order of priority, and a waiter that times out or is cancelled leaves it in the
same step: a notify cannot be spent on one that has gone.
"""

from __future__ import annotations

from collections.abc import Callable
from types import TracebackType
from typing import Any, TypeVar

from ..carrier.base import guard
from ..runtime.core import deadlines, options, waitqueue
from ..runtime.core.reasons import Reason
from ..runtime.core.task import Task, Waiter, WaitQueue
from ..runtime.errors import Deadlock
from ..runtime.sched import cancellation, preemption, registry, sharing
from ..runtime.threads.scopes import shield
from . import primitive
from .mutex import Mutex
from .primitive import Primitive
from .semaphore import Semaphore

T = TypeVar("T")


class Condition(Primitive):
    """A condition variable, as `threading.Condition`: threads wait in it until another changes the state under a lock.

        with changed:
            changed.wait_for(lambda: items)
            item = items.pop()

    Args:
        mutex: Any lock, with `acquire` and `release`. The default is a new recursive `Mutex`.

    Raises:
        TypeError: `mutex` is not a lock.
    """

    def __init__(self, mutex: Any = None) -> None:
        if mutex is not None and not (hasattr(mutex, "acquire") and hasattr(mutex, "release")):
            raise TypeError(f"mutex must be a lock, with acquire and release, not {type(mutex).__name__}")
        self._mutex = Mutex(recursive=True) if mutex is None else mutex
        self._knows_owner = hasattr(self._mutex, "_is_owned")
        self._line = WaitQueue()
        self._reason = Reason.CONDITION

    def acquire(self, *args: Any, **keywords: Any) -> Any:
        """Take the mutex. `args` and `keywords` are passed to its own `acquire`.

        Returns:
            What that returns: for a `Mutex`, whether it was taken in time.
        """
        return self._mutex.acquire(*args, **keywords)

    def release(self) -> None:
        """Let go of the mutex.

        Raises:
            RuntimeError: The caller does not hold it.
        """
        self._mutex.release()

    def locked(self) -> bool:
        """Look at the mutex without taking it.

        Returns:
            True if any thread holds it.

        Raises:
            AttributeError: The mutex is a kind of lock that has no `locked`.
        """
        return bool(self._mutex.locked())

    def __enter__(self) -> Any:
        return self._mutex.acquire()

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None, /) -> None:
        if not isinstance(error, Deadlock) or self._is_owned():
            self._mutex.release()

    def wait(self, timeout: float | None = None) -> bool:
        """Let go of the mutex, sleep until notified, and take the mutex again.

        Another thread may change the state before this one has the mutex, so check it again, or use `wait_for`.

        Args:
            timeout: The most seconds to sleep, or None for no limit.

        Returns:
            True if it was notified, and False if the time ran out.

        Raises:
            RuntimeError: The caller does not hold the mutex.
            Cancelled: The thread was cancelled. It holds the mutex again, and a notify that it had is passed on.
            Deadlock: Taking the mutex again would deadlock. Only then does the caller not hold it afterwards.
        """
        return self._wait(deadlines.deadline_in(timeout))

    def wait_for(self, predicate: Callable[[], T], timeout: float | None = None) -> T:
        """Call `wait` until a predicate is true.

        Args:
            predicate: A function of no arguments, which is called with the mutex held.
            timeout: The most seconds to wait in all, or None for no limit.

        Returns:
            The predicate's last value, which is false only if the time ran out.

        Raises:
            RuntimeError, Cancelled, Deadlock: As `wait` does.
        """
        deadline = deadlines.deadline_in(timeout)
        result = predicate()
        while not result:
            notified = self._wait(deadline)
            result = predicate()
            if not notified:
                break
        return result

    def notify(self, n: int = 1) -> None:
        """Wake the most urgent waiters, and the oldest of those. They run once they have the mutex.

        Args:
            n: The most to wake.

        Raises:
            RuntimeError: The caller does not hold the mutex.
        """
        count = options.integer(n, "n", 0)
        self._require_mutex("notify")
        self._notify(count)

    def notify_all(self) -> None:
        """Wake every waiter.

        Raises:
            RuntimeError: The caller does not hold the mutex.
        """
        self._require_mutex("notify")
        self._notify(-1)

    def _wait(self, deadline: float) -> bool:
        self._require_mutex("wait on")
        task = registry.current()
        cancellation.check(task)
        ticket = Waiter()
        gate = ticket.item = Semaphore(0)
        if not (guard.SHARES and sharing.enter_with(task, self._line)):
            guard.lock()
        waitqueue.add(self._line, ticket, task)
        guard.unlock()
        try:
            saved = self._mutex._release_save() if self._knows_owner else self._mutex.release()
        except BaseException:
            self._leave_line(ticket)
            raise
        try:
            notified = self._sleep(task, ticket, gate, deadline)
        finally:
            self._retake(saved)
        if cancellation.is_pending(task):
            self._notify(notified)  # this thread will not act on it, so another must
            cancellation.check(task)
        return notified

    def _sleep(self, task: Task, ticket: Waiter, gate: Semaphore, deadline: float) -> bool:
        if not (guard.SHARES and sharing.enter_with(task, self._line)):
            guard.lock()
        elif not (guard.latch(gate._waiters) and sharing.can_wait(task)):
            guard.upgrade()
        self._keeps_place(ticket)
        task.waiter.sibling = ticket
        try:
            return gate._take(task, self._reason, self, deadline)
        finally:
            if not (guard.SHARES and sharing.enter(task)):
                guard.lock()
            task.waiter.sibling = None
            guard.unlock()

    def _keeps_place(self, ticket: Waiter) -> bool:
        """Move a ticket whose task changed level before it slept, as by losing what the mutex lent."""
        assert guard.protects(self._line)
        task = ticket.task
        if task is None or ticket.level == task.level:
            return True
        waitqueue.remove(ticket)
        waitqueue.add(self._line, ticket, task)
        return False

    def _leave_line(self, ticket: Waiter) -> None:
        guard.lock()
        if ticket.queue is not None:
            waitqueue.remove(ticket)
        guard.unlock()

    def _retake(self, saved: Any) -> None:
        with shield():
            if self._knows_owner:
                self._mutex._acquire_restore(saved)
            else:
                self._mutex.acquire()

    def _notify(self, count: int) -> None:
        """A count of -1 is everyone."""
        if not (guard.SHARES and sharing.enter_with(guard.running(), self._line)):
            guard.lock()
        elif not self._can_share_notify(count):
            guard.upgrade()
        while count and self._line.first is not None:
            if self._keeps_place(self._line.first):
                gate: Semaphore = self._line.first.item
                waitqueue.remove(self._line.first)
                gate._give(1)
                count -= 1
        preemption.unlock()

    def _can_share_notify(self, count: int) -> bool:
        """It can wake one waiter, whose only other place is in this line."""
        ticket = self._line.first
        if ticket is None or count == 0:
            return True
        assert ticket.task is not None
        if (count != 1 and ticket.next is not None) or ticket.level != ticket.task.level:
            return False
        gate: Semaphore = ticket.item
        return sharing.can_ready(ticket.task) and guard.latch(gate._waiters)

    def _require_mutex(self, action: str) -> None:
        if self._line is None:
            raise primitive.uninitialised(self)
        if not self._is_owned():
            raise RuntimeError(f"cannot {action} a condition without holding its mutex")

    def _is_owned(self) -> bool:
        """A lock that has no owner can only say whether somebody holds it."""
        if self._knows_owner:
            return bool(self._mutex._is_owned())
        if not self._mutex.acquire(False):
            return True
        self._mutex.release()
        return False

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._mutex!r}, {primitive.count_waiters(self._line)} waiting>"
