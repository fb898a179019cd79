"""The event: a flag, and an empty semaphore that `set` releases once for each waiter."""

from __future__ import annotations

from ..carrier.base import guard
from ..runtime.core import deadlines
from ..runtime.core.reasons import Reason
from ..runtime.sched import cancellation, preemption, registry, sharing
from . import primitive
from .primitive import Primitive
from .semaphore import Semaphore


class Event(Primitive):
    """A flag for which threads can wait, as `threading.Event`. It starts unset, and `set` wakes every waiter."""

    def __init__(self) -> None:
        self._flag = False
        self._gate = Semaphore(0)

    def is_set(self) -> bool:
        """Look at the flag without waiting.

        Returns:
            True if it is set.
        """
        return self._flag

    def set(self) -> None:
        """Set the flag. Every thread that is waiting wakes, even if `clear` follows at once."""
        if self._gate is None:
            raise primitive.uninitialised(self)
        if guard.reentered():
            guard.defer(Event.set, (self,))
            return
        if not (guard.SHARES and sharing.enter_with(guard.running(), self._gate._waiters)):
            guard.lock()
        elif not sharing.can_wake(self._gate._waiters, -1):
            guard.upgrade()
        self._flag = True
        while self._gate._waiters.first is not None:
            self._gate._give(1)
        preemption.unlock()

    def clear(self) -> None:
        """Unset the flag, so that `wait` waits again."""
        self._flag = False

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until the flag is set.

        Args:
            timeout: The most seconds to wait, or None for no limit.

        Returns:
            True if it was set, and False if the time ran out first.

        Raises:
            Cancelled: The thread was cancelled.
        """
        if self._gate is None:
            raise primitive.uninitialised(self)
        deadline = deadlines.deadline_in(timeout)
        task = registry.current()
        cancellation.check(task)
        if not (guard.SHARES and sharing.enter_with(task, self._gate._waiters)):
            guard.lock()
        is_set = self._flag  # `clear` takes no lock
        if guard.shared_slot() and not is_set and not sharing.can_wait(task):
            guard.upgrade()
            is_set = self._flag
        if is_set:
            guard.unlock()
            return True
        return self._gate._take(task, Reason.EVENT, self, deadline)

    def __repr__(self) -> str:
        waiters = 0 if self._gate is None else primitive.count_waiters(self._gate._waiters)
        return f"<{type(self).__name__} {'set' if self._flag else 'unset'}, {waiters} waiting>"
