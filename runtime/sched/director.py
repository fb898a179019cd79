"""The explorer's hold on the scheduler: one green thread, the director, says who runs next and what time it is.

While it directs there is one carrier, nothing is preempted, the monitor only reaps, and green threads see a clock that
stands still. The director waits at the very front of the ready queue, so it runs whenever another task waits or ends.
"""

from __future__ import annotations

from typing import Any

from ...carrier.base import guard
from ..core import codes
from ..core.codes import NEVER
from ..core.pool import POOL
from ..core.readyqueue import READY
from ..core.reasons import Reason
from ..core.task import Task
from . import control, registry, scheduler, switching
from .registry import REGISTRY

TOP_LEVEL = codes.LEVELS - 1


class Director:
    """Made by the only thread of a runtime that has one carrier. Any task may call `hand_to` on its behalf."""

    def __init__(self) -> None:
        self.task = registry.current()
        self.cast: list[Task] = []  # the tasks under direction, in the order that they started
        self.newest = self.task  # the registry's newest when the cast was last brought up to date
        guard.lock()
        self.task.base_level = self.task.level = TOP_LEVEL
        POOL.directed = True
        POOL.alarm_at = 0.0
        POOL.dozing = False
        guard.unlock()

    def resign(self) -> None:
        """Give the scheduler and the clock back, from an OS thread. A run that is under way is stopped for good."""
        work = registry.work_of(self.task)
        if work is not None and work.is_alive():
            control.abandon([self.task, *self.cast])
        guard.lock()
        guard.set_clock(0.0)
        POOL.directed = False
        POOL.alarm.unpark()
        guard.unlock()

    def set_clock(self, time: float) -> None:
        guard.set_clock(time)

    def next_timer(self) -> float:
        """When the clock next makes a task ready."""
        earliest = NEVER
        now = guard.now()
        for task in self.cast:
            if now < task.wake_at < earliest and not task.stopped:
                earliest = task.wake_at
        return earliest

    def ready(self) -> list[int]:
        """The indexes in the cast of the tasks that can run. A due timer fires only when its task is chosen."""
        if REGISTRY.roll.newest is not self.newest:
            self._cast_newcomers()
        now = guard.now()
        indexes = []
        for index in range(len(self.cast)):
            task = self.cast[index]
            if task.state == codes.SLEEPING:
                if not task.stopped and (task.wake_at <= now or _may_stop_spinning(task)):
                    indexes.append(index)
            elif task.state == codes.RUNNABLE or task.state == codes.ACTIVE:
                indexes.append(index)
        return indexes

    def _cast_newcomers(self) -> None:
        tasks = REGISTRY.tasks()
        known = set(self.cast)
        for task in tasks:
            if task is not self.task and not task.adopted and task not in known:
                self.cast.append(task)
        self.newest = tasks[len(tasks) - 1]

    def cancels_anywhere(self, task: Task) -> bool:
        return task.anywhere and not task.mask

    def can_hand_over(self) -> bool:
        """False while the running task is tied to its carrier, as in a callback from a C library."""
        assert self.task.carrier is not None
        guard.lock()
        leaves = self.task.carrier.engine.can_leave()
        guard.unlock()
        return leaves

    def hand_to(self, following: Task) -> None:
        """Run the director, or a task that is `ready`. Returns when the caller is chosen again."""
        task: Task | None = guard.running()
        assert task is not None and task.carrier is not None and task.state == codes.ACTIVE
        guard.lock()
        if self.task.abandoned:  # the caller was stuck, and was given up on
            guard.unlock()
            control.stop(task, NEVER)
            return
        if task is self.task:
            READY.push_front(task)
        else:
            READY.push(task, False)
        if following.state == codes.SLEEPING:
            scheduler.wake(following, False, False)
        level = following.level
        READY.remove(following)
        following.level = TOP_LEVEL
        READY.push_front(following)
        switching.pick(task.carrier)
        following.level = level
        task.carrier.engine.switch(following)


def _may_stop_spinning(task: Task) -> bool:
    spinlock: Any = task.waits_on  # its class lies in a higher layer
    return task.reason == Reason.SPINLOCK and not spinlock.locked()
