"""A count of a group's live threads, which its owner can wait on. The semaphore lies above this layer.

Invariant: threads wait for a place only while the count is at its limit. A thread that ends hands its place straight to
the first of them, so the count does not touch zero while one waits.
"""

from __future__ import annotations

from ...carrier.base import guard
from ..core.codes import NEVER
from ..core.config import CONFIG
from ..core.reasons import Reason
from ..core.task import WaitQueue
from ..errors import Deadlock
from ..sched import cancellation, preemption, registry, scheduler, sharing, waiting


class WaitGroup:
    def __init__(self, limit: int) -> None:
        self.count = 0
        self.limit = limit  # 0 for none
        self._open = False
        self._waiters = WaitQueue()
        self._spawners = WaitQueue() if limit else None

    def open(self) -> None:
        self._open = True

    def add(self) -> bool:
        """For a wait group with no limit. Returns False if it is closed."""
        if not (guard.SHARES and sharing.enter_with(guard.running(), self._waiters)):
            guard.lock()
        return self._count_one()

    def add_within_limit(self, group: object, is_counted: bool) -> bool:
        """Like `add`, but wait for a place. `is_counted` says whether the caller has one of the places itself."""
        assert self._spawners is not None
        task = registry.current()
        cancellation.check(task)
        guard.lock()
        if self.count < self.limit:
            return self._count_one()
        is_stuck = is_counted and task.deadline == NEVER and not cancellation.is_pending(task)
        if is_stuck and CONFIG.finds_cycles and self._count_stuck() == self.limit - 1:
            guard.unlock()
            raise Deadlock(
                f"every thread of this Group(limit={self.limit}) would be waiting in its `spawn`, so none could end "
                "and make room: leave out the limit, and put a Semaphore round the work instead"
            )
        task.waiter.item = self if is_stuck else None
        try:
            return waiting.wait(self._spawners, task, Reason.GROUP, group, NEVER)
        finally:
            task.waiter.item = None

    def _count_one(self) -> bool:
        """The guard is held, and free on return."""
        is_open = self._open
        self.count += is_open
        guard.unlock()
        return is_open

    def _count_stuck(self) -> int:
        """How many threads have a place, and are waiting with no deadline for another."""
        assert guard.is_held() and self._spawners is not None
        stuck = 0
        waiter = self._spawners.first
        while waiter is not None:
            stuck += waiter.item is self
            waiter = waiter.next
        return stuck

    def remove(self) -> None:
        if self.limit or not (guard.SHARES and sharing.enter_with(guard.running(), self._waiters)):
            guard.lock()
        elif self.count == 1 and not sharing.can_wake(self._waiters, -1):
            guard.upgrade()
        if self._spawners is not None and self._spawners.first is not None:
            scheduler.wake_first(self._spawners)
        else:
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
