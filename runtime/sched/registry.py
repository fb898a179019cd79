"""Every live task, which one is calling, and what any thread may ask about another."""

from __future__ import annotations

import _thread
import threading
from operator import attrgetter
from typing import Any

from ...carrier.base import guard
from ...carrier.base.guard import Parker, Sequence
from ..core import codes, options, upcalls
from ..core.roll import Roll
from ..core.slots import SLOTS
from ..core.task import Task, WaitQueue, Work
from . import scheduler


class Registry:
    """A task is on the roll of the slot that started it, or on the registry's own if the guard was locked for that."""

    def __init__(self) -> None:
        self.roll = Roll()
        self.sums = Roll()
        self.numbers = Sequence()
        self.stopped = 0  # started threads that have been told to stop
        self.watchers = WaitQueue()  # woken when `started` or `needed` reaches zero

    def add(self, task: Task) -> None:
        assert guard.is_held_or_shared()
        if guard.SHARES:
            task.listed_in = guard.shared_slot()
            task.listed_at = guard.now()
            roll = self._roll_of(task.listed_in)
            guard.enter_leaf(roll)
            roll.add(task)
            guard.leave_leaf(roll)
        else:
            self.roll.add(task)
        if task.stopped and not task.adopted:
            self.stopped += 1

    def remove(self, task: Task) -> None:
        assert guard.is_held_or_shared()
        if guard.SHARES:
            roll = self._roll_of(task.listed_in)
            guard.enter_leaf(roll)
            roll.remove(task)
            guard.leave_leaf(roll)
        else:
            self.roll.remove(task)
        if task.stopped and not task.adopted:
            self.stopped -= 1
        if self.watchers.first is not None and not guard.shared_slot():
            totals = self.totals()
            if totals.started == 0 or (totals.needed == 0 and not task.daemon):
                scheduler.wake_all(self.watchers)

    def count_unfinished(self, change: int) -> None:
        assert guard.is_held_or_shared()
        if guard.shared_slot():
            roll = self._roll_of(guard.shared_slot())
            roll.unfinished += change
        else:
            self.roll.unfinished += change

    def _roll_of(self, slot: int) -> Roll:
        return SLOTS.get(slot).roll if slot else self.roll

    def totals(self) -> Roll:
        """The counts of all the rolls together, which hold until the guard is released."""
        assert guard.is_held()
        if not guard.SHARES or SLOTS.first is None:
            return self.roll
        sums = self.sums
        sums.listed = sums.started = sums.needed = sums.unfinished = 0
        for number in range(len(SLOTS.by_number) + 1):
            roll = self._roll_of(number)
            sums.listed += roll.listed
            sums.started += roll.started
            sums.needed += roll.needed
            sums.unfinished += roll.unfinished
        return sums

    def has_fewer_than(self, limit: int, task: Task) -> bool:
        """Whether fewer than so many threads are started, besides this new one, which is given its number.

        A look at the other slots' rolls would slow them. But since a slot last looked, the count can have grown only by
        as much as the numbers have.
        """
        is_latest = task.number == 0
        self.number(task)
        if limit == 0:
            return False
        if not guard.shared_slot():
            return (self.totals().started if guard.SHARES else self.roll.started) < limit
        slot = SLOTS.get(guard.shared_slot())
        if is_latest and slot.counted + task.number - slot.counted_at < limit:
            return True
        slot.counted, slot.counted_at = 0, task.number
        for number in range(len(SLOTS.by_number) + 1):
            slot.counted += self._roll_of(number).started
        return slot.counted < limit

    def counts(self) -> tuple[int, int, int]:
        """How many tasks are listed, how many of them are started threads, and how many of those are not daemons."""
        guard.lock()
        totals = self.totals()
        listed, started, needed = totals.listed, totals.started, totals.needed
        guard.unlock()
        return listed, started, needed

    @property
    def started(self) -> int:
        return self.counts()[1]

    def set_stopped(self, task: Task, stopped: bool) -> None:
        assert guard.is_held()
        if not task.adopted and (task.newer is not None or self._roll_of(task.listed_in).newest is task):
            self.stopped += stopped - task.stopped
        task.stopped = stopped

    def number(self, task: Task) -> None:
        assert guard.is_held_or_shared()
        if task.number == 0:
            task.number = self.numbers.next()

    def tasks(self) -> list[Task]:
        """The tasks at one instant, oldest first."""
        room: list[Any] = []
        guard.lock()
        while (count := self.totals().listed) > len(room):
            guard.unlock()
            room = [None] * (count + count // 4 + 16)
            guard.lock()
        index = count
        for number in range(len(SLOTS.by_number) + 1):
            task = self._roll_of(number).newest
            while task is not None:
                index -= 1
                room[index] = task
                task = task.older
        is_in_order = count == self.roll.listed
        guard.unlock()
        return room[:count] if is_in_order else sorted(room[:count], key=attrgetter("listed_at"))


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


def is_away(task: Task) -> bool:
    """Whether it has run on a carrier, and has left it."""
    guard.lock()
    away = task.carrier is not None and task.carrier.current is not task
    guard.unlock()
    return away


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
