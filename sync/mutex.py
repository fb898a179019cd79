"""The mutex. A semaphore cannot express it: permits have no owner, so nobody could inherit a waiter's priority."""

from __future__ import annotations

from _thread import TIMEOUT_MAX
from types import TracebackType

from ..carrier.base import guard
from ..runtime.core import deadlines, waitqueue
from ..runtime.core.codes import NEVER
from ..runtime.core.reasons import Reason
from ..runtime.core.task import Task, WaitQueue
from ..runtime.errors import Deadlock
from ..runtime.sched import cancellation, contention, preemption, registry, scheduler, sharing, waiting
from ..runtime.sched.naming import name_of
from ..runtime.threads.scopes import shield
from . import primitive
from .primitive import Primitive


class Mutex(Primitive):
    """A lock with an owner. Use it as `with mutex:` to keep other threads away from shared data.

    Only the owner may release it, and it then passes straight to the most urgent waiter. Until then the owner runs at
    that waiter's priority, so that a thread of middle priority cannot hold up both.

    Args:
        recursive: If true, the owner may acquire it again, and must release it as many times.
    """

    def __init__(self, recursive: bool = False) -> None:
        self._recursive = bool(recursive)
        self._waiters = WaitQueue()
        self._holder = 0  # the owner's number, which it alone sets to or from its own, so it may read it unguarded
        self._depth = 0
        self._reason = Reason.MUTEX

    def acquire(self, blocking: bool = True, timeout: float | None = None) -> bool:
        """Take the mutex, and wait if another thread has it.

        Args:
            blocking: If false, return at once instead of waiting.
            timeout: The most seconds to wait. None is no limit, and so is -1, as for `threading.RLock`.

        Returns:
            True if the caller now holds the mutex, and False if it was not free in time.

        Raises:
            Deadlock: The owner is waiting for the caller, directly or through others, and no wait has a time-out.
            RuntimeError: The caller would wait for itself: it holds the mutex, which is not recursive.
            ValueError: The time-out is another negative number, or was given with `blocking=False`.
            OverflowError: The time-out is finite, and above `threading.TIMEOUT_MAX`.
            Cancelled: The thread was cancelled, and has not taken the mutex. That does not apply with `blocking=False`.
        """
        if timeout is not None:
            seconds = deadlines.seconds(timeout, "timeout")
            if seconds == -1:
                timeout = None
            elif seconds < 0:
                raise ValueError(f"timeout must not be negative, not {timeout}")
            elif TIMEOUT_MAX < seconds < NEVER:
                raise OverflowError("timeout is too large")
        return self._acquire(blocking, deadlines.acquire_deadline(blocking, timeout))

    def release(self) -> None:
        """Let go of the mutex. This never waits.

        Raises:
            RuntimeError: The caller does not hold it.
        """
        self._release()

    def locked(self) -> bool:
        """Look at the mutex without taking it.

        Returns:
            True if any thread holds it.
        """
        return self._holder != 0

    def __enter__(self) -> bool:
        return self._acquire(True, NEVER) if type(self) is Mutex else self.acquire()

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None, /) -> None:
        if error is not None and isinstance(error, Deadlock) and not self._is_owned():
            return  # a condition's `wait` could not take it back
        if type(self) is Mutex:
            self._release()
        else:
            self.release()

    def _acquire(self, blocking: bool, deadline: float) -> bool:
        if self._waiters is None:
            raise primitive.uninitialised(self)
        task = registry.current()
        mine = self._holder == task.number
        if mine and blocking and not self._recursive:
            raise RuntimeError("this thread already holds the mutex: use Mutex(recursive=True) to take it again")
        if blocking:
            cancellation.check(task)
        if mine:
            self._depth += self._recursive
            return self._recursive
        if not (guard.SHARES and contention.enter_mutex(task, self._waiters, deadline if blocking else 0.0)):
            guard.lock()
        elif blocking and self._holder != 0 and not sharing.can_wait_for_mutex(task, self._waiters):
            guard.upgrade()
        if self._holder == 0:
            self._waiters.owner = task
            self._holder = task.number
            self._depth = 1
            guard.unlock()
            return True
        if not blocking:
            guard.unlock()
            return False
        return waiting.wait(self._waiters, task, self._reason, self, deadline)

    def _release(self) -> int:
        task = registry.current()
        if self._holder != task.number:
            raise RuntimeError("only the thread that holds a mutex may release it")
        if self._depth > 1:
            self._depth -= 1
            return 0
        if not (guard.SHARES and sharing.enter_with(task, self._waiters)):
            guard.lock()
        elif self._waiters.first is not None and not sharing.can_hand_over(task, self._waiters):
            guard.upgrade()
        if self._waiters.first is None:
            self._waiters.owner = None
            self._holder = self._depth = 0
            guard.unlock()
            return 0
        assert self._waiters.owner is not None and self._waiters.first.task is not None
        self._hand_over(self._waiters.owner, self._waiters.first.task)
        return preemption.unlock()

    def _hand_over(self, owner: Task, heir: Task) -> None:
        """The heir is the most urgent waiter, so it inherits nothing from the rest."""
        assert guard.protects(self._waiters)
        waitqueue.set_owner(self._waiters, None)
        scheduler.wake_first(self._waiters)
        waitqueue.set_owner(self._waiters, heir)
        self._holder = heir.number
        scheduler.inherit(owner)

    # What a condition variable needs, by the names that `threading.Condition` looks for.

    def _is_owned(self) -> bool:
        return self._holder == registry.current().number

    def _recursion_count(self) -> int:
        return self._depth if self._is_owned() else 0

    def _release_save(self) -> int:
        depth = self._recursion_count()
        if depth:
            self._depth = 1
        self._release()
        return depth

    def _acquire_restore(self, depth: int) -> None:
        with shield():
            self._acquire(True, NEVER)
        self._depth = depth

    def __repr__(self) -> str:
        guard.lock()
        owner = self._waiters.owner if self._waiters is not None else None
        guard.unlock()
        held = "unlocked" if owner is None else f"locked by {name_of(owner)}"
        return f"<{type(self).__name__} {held}, {primitive.count_waiters(self._waiters)} waiting>"
