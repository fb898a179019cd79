"""One thread's wait for one notification, in the shape that `threading.Condition.notify` expects of a waiter."""

from __future__ import annotations

from ..carrier.base import guard
from ..runtime.core import deadlines
from ..runtime.core.reasons import Reason
from ..runtime.core.task import Task, WaitQueue
from ..runtime.sched import preemption, registry, scheduler, waiting


class NotifyWaiter:
    def __init__(self) -> None:
        self._waiters = WaitQueue()
        self._begun = self._released = False

    def wait(self, target: object, timeout: float | None) -> bool:
        """A cancellation point, unless it has been released already. Returns False on a time-out."""
        return self.wait_until(registry.current(), target, deadlines.deadline_in(timeout))

    def wait_until(self, task: Task, target: object, deadline: float) -> bool:
        guard.lock()
        self._begun = True
        if self._released:
            guard.unlock()
            return True
        return waiting.wait(self._waiters, task, Reason.THREADING_CONDITION, target, deadline)

    def release(self) -> None:
        """Raises RuntimeError if the thread has stopped waiting, which makes `notify` go on to the next waiter."""
        if not self.wake():
            raise RuntimeError("nobody waits here any more")

    def wake(self) -> bool:
        guard.lock()
        if self._waiters.first is not None:
            scheduler.wake_first(self._waiters)
        elif self._begun or self._released:
            guard.unlock()
            return False
        self._released = True
        preemption.unlock()
        return True
