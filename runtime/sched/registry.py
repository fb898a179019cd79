"""Every live task, which one is calling, and what any thread may ask about another."""

from __future__ import annotations

import _thread
import threading
from typing import Any

from ...carrier.base import guard
from ...carrier.base.guard import Parker
from ..core import codes, options, upcalls
from ..core.task import Task, WaitQueue, Work
from . import scheduler


class Registry:
    def __init__(self) -> None:
        self.newest: Task | None = None
        self.listed = 0
        self.numbers = 0
        self.unfinished = 0  # started threads that have no result yet
        self.started = 0  # started threads that are listed, which lasts until they have cleaned up
        self.needed = 0  # those of them that are not daemons
        self.stopped = 0  # those of them that have been told to stop
        self.watchers = WaitQueue()  # woken when `started` or `needed` reaches zero

    def add(self, task: Task) -> None:
        assert task.older is None and task.newer is None and self.newest is not task
        assert guard.is_held()
        task.older = self.newest
        if self.newest is not None:
            self.newest.newer = task
        self.newest = task
        self._count(task, 1)

    def remove(self, task: Task) -> None:
        assert guard.is_held()
        if task.newer is None:
            self.newest = task.older
        else:
            task.newer.older = task.older
        if task.older is not None:
            task.older.newer = task.newer
        task.older = task.newer = None
        self._count(task, -1)
        if self.watchers.first is not None and (self.started == 0 or (self.needed == 0 and not task.daemon)):
            scheduler.wake_all(self.watchers)

    def _count(self, task: Task, change: int) -> None:
        self.listed += change
        if not task.adopted:
            self.started += change
            self.needed += 0 if task.daemon else change
            self.stopped += change if task.stopped else 0

    def set_stopped(self, task: Task, stopped: bool) -> None:
        assert guard.is_held()
        if not task.adopted and (task.newer is not None or self.newest is task):
            self.stopped += stopped - task.stopped
        task.stopped = stopped

    def number(self, task: Task) -> None:
        assert guard.is_held()
        if task.number == 0:
            self.numbers += 1
            task.number = self.numbers

    def tasks(self) -> list[Task]:
        """The tasks at one instant, oldest first."""
        while True:
            room: list[Any] = [None] * (self.listed + self.listed // 4 + 16)
            guard.lock()
            count = self.listed
            if count <= len(room):
                break
            guard.unlock()
        task = self.newest
        for index in range(count - 1, -1, -1):
            assert task is not None
            room[index] = task
            task = task.older
        guard.unlock()
        return room[:count]


REGISTRY = Registry()
_registry = REGISTRY  # the same, for compiled code in this module
_first_use = {"to come": True}  # emptied, in one step, by whoever uses Treadle first
_adopted = _thread._local()


def given_name(task: Task) -> str | None:
    if guard.reentered():  # a tracer may ask
        return task.name
    guard.lock()
    name = task.name
    guard.unlock()
    return name


def rename(task: Task, name: str) -> None:
    if guard.reentered():
        task.name = name
        return
    guard.lock()
    former = task.name
    task.name = name
    guard.unlock()
    del former


def work_of(task: Task) -> Work | None:
    guard.lock()
    work = task.work
    guard.unlock()
    return work


def set_work(task: Task, work: Work | None) -> None:
    if guard.reentered():
        task.work = work
        return
    guard.lock()
    former = task.work
    task.work = work
    guard.unlock()
    del former


def current() -> Task:
    """The caller's task. An OS thread is adopted the first time that it asks."""
    task: Task | None = guard.running()
    return task if task is not None and not task.parked else _look_further(task)


def _look_further(task: Task | None) -> Task:
    if task is None:
        task = _adopted_task()
    while task.parked:
        task = _stand_in_for(task)
    return task


def use() -> None:
    """Treadle is about to have state that a fork could damage."""
    if _first_use.pop("to come", False):
        upcalls.first_use()


def _adopted_task() -> Task:
    adoption = getattr(_adopted, "adoption", None)
    if adoption is None:
        use()
        adoption = _adopted.adoption = Adoption()
    task: Task = adoption.task
    return task


def _os_task() -> Task:
    task = Task()
    task.adopted = True
    task.ident = _thread.get_ident()
    task.state = codes.ACTIVE
    task.parker = Parker()
    return task


def _stand_in_for(task: Task) -> Task:
    """A signal handler that runs in the middle of a wait may itself wait, so it needs a task of its own."""
    if task.stand_in is None:
        task.stand_in = _os_task()
        task.stand_in.number = task.number
    stand_in = task.stand_in
    stand_in.work = task.work
    return stand_in


class Adoption:
    """Kept in a thread-local, so that the task ends with its OS thread."""

    def __init__(self) -> None:
        task = self.task = _os_task()
        known = threading._active.get(task.ident)  # type: ignore[attr-defined]
        task.name = options.thread_name(f"os-thread-{task.ident}" if known is None else known.name)
        guard.lock()
        _registry.number(task)
        _registry.add(task)
        guard.unlock()

    def __del__(self) -> None:
        if _registry is None:  # uncompiled, the interpreter's exit clears this module's names
            return
        if guard.reentered():
            guard.defer(_end_adopted, (self.task,))
        else:
            _end_adopted(self.task)


def _end_adopted(task: Task) -> None:
    work = task.work
    guard.lock()
    if task.number and not task.abandoned:  # it has no number if Ctrl-C came before it was listed
        task.abandoned = True
        scheduler.withdraw(task)
        _registry.remove(task)
    task.state = codes.ZOMBIE
    task.work = None
    guard.unlock()
    if work is not None:
        work._abandon()
