"""A count of a group's live threads, which its owner can wait on. The semaphore lies above this layer."""

from __future__ import annotations

from ...carrier.base import guard
from ..core.codes import NEVER
from ..core.reasons import Reason
from ..core.task import WaitQueue
from ..sched import preemption, registry, scheduler, sharing, waiting


class WaitGroup:
    def __init__(self) -> None:
        self.count = 0
        self._open = False
        self._waiters = WaitQueue()

    def open(self) -> None:
        self._open = True

    def add(self) -> bool:
        """Returns False if the wait group is closed."""
        if not (guard.SHARES and sharing.enter_with(guard.running(), self._waiters)):
            guard.lock()
        is_open = self._open
        self.count += is_open
        guard.unlock()
        return is_open

    def remove(self) -> None:
        if not (guard.SHARES and sharing.enter_with(guard.running(), self._waiters)):
            guard.lock()
        elif self.count == 1 and not sharing.can_wake(self._waiters, -1):
            guard.upgrade()
        self.count -= 1
        if self.count == 0:
            scheduler.wake_all(self._waiters)
        preemption.unlock()

    def close(self, group: object) -> None:
        """Wait until the count is zero, and then refuse to add to it."""
        task = registry.current()
        guard.lock()
        while self.count:
            waiting.wait(self._waiters, task, Reason.GROUP, group, NEVER)
            guard.lock()
        self._open = False
        guard.unlock()
