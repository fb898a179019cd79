"""`SpinLock` and `park`, for writing primitives. They lie below the semaphore: it is what one would build from them."""

from __future__ import annotations

from types import TracebackType

from ..carrier.base import guard
from ..runtime.core import deadlines
from ..runtime.core.codes import NEVER
from ..runtime.core.pool import POOL
from ..runtime.core.reasons import Reason
from ..runtime.core.task import Task
from ..runtime.sched import cancellation, preemption, registry, waiting
from .primitive import Primitive

SPINS = 200
NAP = 50e-6  # between tries after that, so that a holder of lower priority can finish


class SpinLock(Primitive):
    """A lock with no queue of waiters, for writing primitives with `park`. Elsewhere, use a `Mutex`.

    Hold it only for a few lines that do not wait. Its holder is not preempted, and a thread that wants it keeps trying,
    so there is no order among those.
    """

    def __init__(self) -> None:
        self._holder = 0  # a task's number

    def acquire(self, blocking: bool = True, timeout: float | None = None) -> bool:
        """Take the lock, and keep trying if another thread has it.

        Args:
            blocking: If false, try only once.
            timeout: The most seconds to try, or None for no limit.

        Returns:
            True if the caller now holds the lock, and False if it was not free in time.

        Raises:
            RuntimeError: The caller would wait for itself: it holds the lock.
            ValueError: A time-out was given with `blocking=False`.
            Cancelled: The thread was cancelled. That does not apply with `blocking=False`.
        """
        return self._acquire(blocking, deadlines.acquire_deadline(blocking, timeout))

    def release(self) -> None:
        """Let go of the lock. A preemption that was held back meanwhile happens now.

        Raises:
            RuntimeError: The caller does not hold it.
        """
        task = registry.current()
        self._require_held(task)
        guard.lock()
        self._holder = 0
        guard.unlock()
        preemption.unmask(task)

    def locked(self) -> bool:
        """Look at the lock without taking it.

        Returns:
            True if any thread holds it.
        """
        return self._holder != 0

    def __enter__(self) -> bool:
        return self._acquire(True, NEVER)

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None, /) -> None:
        if self._holder == registry.current().number:  # or else `park` released it
            self.release()

    def _acquire(self, blocking: bool, deadline: float) -> bool:
        task = registry.current()
        if blocking:
            if self._holder == task.number:
                raise RuntimeError("this thread already holds the spinlock")
            cancellation.check(task)
        tries = 0
        guard.lock()
        while self._holder != 0:
            tries += 1
            now = guard.now()
            if now >= deadline:
                guard.unlock()
                return False
            if POOL.directed:  # the director wakes it when the lock is free
                waiting.block(task, Reason.SPINLOCK, self, deadline, True)
            elif tries > SPINS:
                waiting.block(task, Reason.SPINLOCK, self, min(now + NAP, deadline), True)
            else:
                guard.unlock()
                waiting.give_way(task)
            guard.lock()
        self._holder = task.number
        task.mask += 1
        guard.unlock()
        return True

    def _require_held(self, task: Task) -> None:
        if self._holder != task.number:
            raise RuntimeError("this thread does not hold the spinlock")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {'locked' if self._holder else 'unlocked'}>"


def park(spinlock: SpinLock, timeout: float | None = None) -> bool:
    """Release a spinlock and go to sleep, in one step, until another thread calls this one's `Thread.unpark`.

    Since it is one step, a thread that takes the lock next and then unparks this one is sure to find it asleep.

    Args:
        spinlock: A lock that the caller holds. However the sleep ends, it is not taken again.
        timeout: The most seconds to sleep, or None for no limit.

    Returns:
        True if it was unparked, and False if the time ran out.

    Raises:
        RuntimeError: The caller does not hold the spinlock.
        Cancelled: The thread was cancelled.
    """
    if not isinstance(spinlock, SpinLock):
        raise TypeError(f"spinlock must be a SpinLock, not {type(spinlock).__name__}")
    return _park(spinlock, registry.current(), deadlines.deadline_in(timeout))


def _park(spinlock: SpinLock, task: Task, deadline: float) -> bool:
    spinlock._require_held(task)
    guard.lock()
    spinlock._holder = 0
    task.mask -= 1
    task.deferred = task.deferred and task.mask > 0
    return waiting.block(task, Reason.PARK, spinlock, deadline, True)
