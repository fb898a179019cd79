"""A list of live tasks, with their counts. The registry has one, and so has each slot."""

from __future__ import annotations

from ...carrier.base import guard
from ...carrier.base.guard import Latch
from .task import Task


class Roll(Latch):
    """The guard is held, or shared with the roll's latch."""

    def __init__(self) -> None:
        self.newest: Task | None = None
        self.listed = 0
        self.started = 0  # started threads that are listed, which lasts until they have cleaned up
        self.needed = 0  # those of them that are not daemons
        # Threads that started, less those that got a result, through this roll's slot. It needs no latch.
        self.unfinished = 0

    def add(self, task: Task) -> None:
        assert guard.protects(self)
        assert task.older is None and task.newer is None and self.newest is not task
        task.older = self.newest
        if self.newest is not None:
            self.newest.newer = task
        self.newest = task
        self._count(task, 1)

    def remove(self, task: Task) -> None:
        assert guard.protects(self)
        if task.newer is None:
            self.newest = task.older
        else:
            task.newer.older = task.older
        if task.older is not None:
            task.older.newer = task.newer
        task.older = task.newer = None
        self._count(task, -1)

    def _count(self, task: Task, change: int) -> None:
        self.listed += change
        if not task.adopted:
            self.started += change
            self.needed += 0 if task.daemon else change
