"""Where green threads park for a lock that is not ours: one lot for each contended lock, found by its address.

The lock itself stays the judge of who holds it. A release wakes one waiter, who tries again and may lose to a newcomer.
One that has been losing for a while becomes the lot's heir at the next release, and newcomers then queue behind it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..carrier.base import guard
from ..runtime.core import waitqueue
from ..runtime.core.task import Task, WaitQueue
from ..runtime.sched import cancellation, preemption, scheduler, waiting

BUCKETS = 4093
PATIENCE = 0.001


class Lot:
    def __init__(self, lock: object) -> None:
        self.lock = lock
        self.bucket = id(lock) % BUCKETS
        self.next: Any = None
        self.waiters = WaitQueue()
        self.users = 0  # tasks that are inside `acquire`
        self.releases = 0
        self.starved = 0  # how many of the users have run out of patience
        self.heir: Any = None

    def is_promised(self, task: Task | None) -> bool:
        """Whether another task is on its way to take the lock. Guard held."""
        return self.heir is not None and self.heir is not task and not self.heir.stopped


class Lots:
    def __init__(self) -> None:
        self.buckets: list[Any] = [None] * BUCKETS
        self.count = 0  # while this is 0, a release has nobody to wake
        self.heirs = 0  # while this is 0, anyone may just take a free lock

    def acquire(self, task: Task, lock: object, take: Callable[[Any], bool], deadline: float) -> bool:
        """Park until `take(lock)` succeeds or the deadline passes. Ctrl-C ends this wait, but cancellation does not."""
        lot = self._enter(Lot(lock))
        impatient_at = guard.now() + PATIENCE
        starved = holds = False
        try:
            while True:
                guard.lock()
                releases = lot.releases
                may_try = not lot.is_promised(task)
                guard.unlock()
                now = guard.now()
                holds = (may_try or now >= deadline) and take(lock)
                if holds or now >= deadline:
                    return holds
                guard.lock()
                if not starved and now >= impatient_at:
                    starved = True
                    lot.starved += 1
                self._sleep(lot, task, releases, deadline)
        finally:
            self._leave(lot, task, starved, holds)

    def released(self, lock: object, bucket: int) -> int:
        """Call this after every release, from any thread."""
        guard.lock()
        lot = self._find(lock, bucket)
        if lot is not None:
            lot.releases += 1
            self._wake_one(lot)
        return preemption.unlock()

    def _sleep(self, lot: Lot, task: Task, releases: int, deadline: float) -> int:
        """The guard is held, and free on return."""
        if lot.releases != releases:
            guard.unlock()
            return 0
        if lot.heir is task:
            self._set_heir(lot, None)
        if cancellation.is_thrown(task):
            guard.unlock()
            return cancellation.check(task)
        waitqueue.add(lot.waiters, task.waiter, task)
        waiting.block(task, "lock", lot.lock, deadline, False)
        return 0

    def _wake_one(self, lot: Lot) -> None:
        """A stopped task will not come for the lock, so it does not count. Guard held."""
        while lot.waiters.first is not None and not lot.is_promised(None):
            task = lot.waiters.first.task
            scheduler.wake_first(lot.waiters)
            if not task.stopped:
                self._set_heir(lot, task if lot.starved else None)
                return

    def _set_heir(self, lot: Lot, task: Any) -> None:
        self.heirs += (task is not None) - (lot.heir is not None)
        lot.heir = task

    def _find(self, lock: object, bucket: int) -> Any:
        lot = self.buckets[bucket]
        while lot is not None and lot.lock is not lock:
            lot = lot.next
        return lot

    def _enter(self, fresh: Lot) -> Lot:
        guard.lock()
        lot: Lot = self._find(fresh.lock, fresh.bucket)
        if lot is None:
            lot = fresh
            lot.next = self.buckets[lot.bucket]
            self.buckets[lot.bucket] = lot
            self.count += 1
        lot.users += 1
        guard.unlock()
        return lot

    def _leave(self, lot: Lot, task: Task, starved: bool, holds: bool) -> None:
        guard.lock()
        lot.starved -= starved
        lot.users -= 1
        if lot.heir is task:
            self._set_heir(lot, None)
            lot.releases += 1  # those who stood back must try for themselves, or wait for the next release
            if not holds:
                self._wake_one(lot)
        if lot.users == 0:
            self._unlink(lot)
        guard.unlock()

    def _unlink(self, lot: Lot) -> None:
        self.count -= 1
        before = self.buckets[lot.bucket]
        if before is lot:
            self.buckets[lot.bucket] = lot.next
        else:
            while before.next is not lot:
                before = before.next
            before.next = lot.next
        lot.next = None


LOTS = Lots()
