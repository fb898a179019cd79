# cython: boundscheck=False, wraparound=False
"""The one ready queue, which all carriers share. The guard is held throughout.

Each level has two lanes. A task that a timer or I/O woke joins the boosted lane, and any other the main one. They are
served in order of arrival, except that the boosted lane passes a task whose slice has expired. The monitor sets
`starving` when that has gone on for a whole slice.

It sets `jammed` while one task after another is taking a carrier for itself. Each of those is as slow to get past as a
task that computes, so the boosted lane then passes them all.
"""

from __future__ import annotations

from ...carrier.base import guard
from . import codes
from .task import Carrier, Task


class Lane:
    def __init__(self) -> None:
        self.first: Task | None = None
        self.last: Task | None = None

    def append(self, task: Task) -> None:
        if self.last is None:
            self.first = task
        else:
            task.previous = self.last
            self.last.next = task
        self.last = task

    def prepend(self, task: Task) -> None:
        task.next = self.first
        if self.first is None:
            self.last = task
        else:
            self.first.previous = task
        self.first = task

    def insert_after(self, before: Task | None, task: Task) -> None:
        if before is None:
            self.prepend(task)
        elif before.next is None:
            self.append(task)
        else:
            task.previous = before
            task.next = before.next
            before.next.previous = task
            before.next = task

    def remove(self, task: Task) -> None:
        if self.first is self.last:  # the usual case, with fewer references to count
            self.first = self.last = None
            return
        if task.previous is None:
            self.first = task.next
        else:
            task.previous.next = task.next
        if task.next is None:
            self.last = task.previous
        else:
            task.next.previous = task.previous
        task.next = task.previous = None


class Level:
    def __init__(self, number: int) -> None:
        self.number = number
        self.main = Lane()
        self.boosted = Lane()


class ReadyQueue:
    def __init__(self) -> None:
        self.levels = tuple([Level(number) for number in range(codes.LEVELS)])
        self.level = self.levels[codes.DEFAULT_LEVEL]  # the one that was used last, which is mostly the next too
        self.occupied = 0  # a bit for each level
        self.top = codes.IDLE_LEVEL  # the most urgent level that has a task
        self.count = 0
        self.local_count = 0  # tasks that have gone on from here to a carrier's local queue
        self.tickets = 0
        self.passing = False  # the boosted lane was the last to be served, past a task whose slice has expired
        self.starving = False
        self.jammed = False

    def push(self, task: Task, boosted: bool) -> None:
        """Add a task at the back of its level."""
        self.tickets += 1
        task.ticket = self.tickets
        self._enter(task, boosted)
        if boosted:
            self.level.boosted.append(task)
        else:
            self.level.main.append(task)

    def push_front(self, task: Task) -> None:
        task.ticket = 0
        self._enter(task, False)
        self.level.main.prepend(task)

    def merge(self, lane: Lane, number: int) -> None:
        """Take over the tasks of a slot's queue, which are of this level. Each goes where its ticket puts it."""
        self._turn_to(number)
        main, boosted = self.level.main.last, self.level.boosted.last
        while lane.last is not None:
            task = lane.last
            lane.remove(task)
            task.queued_in = 0
            self._enter(task, task.boosted)
            if task.boosted:
                boosted = _latest_by(boosted, task.ticket)
                self.level.boosted.insert_after(boosted, task)
            else:
                main = _latest_by(main, task.ticket)
                self.level.main.insert_after(main, task)

    def comes_before(self, number: int, ticket: int) -> bool:
        """Whether it has a task to run before a slot's task of this level and ticket. The guard may be shared."""
        if self.top != number:
            return self.top > number
        level = self.levels[number]
        return _is_older(level.main, ticket) or _is_older(level.boosted, ticket)

    def remove(self, task: Task) -> None:
        """Take a ready task out of this queue, or out of the local queue that it has gone on to."""
        assert task.state == codes.RUNNABLE and not task.queued_in
        queue = local_queue_of(task.carrier) if task.in_local_queue else self
        queue._turn_to(task.level)
        queue._leave(task)
        if task.in_local_queue:
            task.in_local_queue = False
            self.local_count -= 1
            assert task.carrier is not None
            task.carrier.local_top = queue.top

    def pop(self) -> Task:
        """Take the task that should run next."""
        assert self.count > 0
        self._turn_to(self.top)
        self.passing = False
        task = self.level.main.first
        if self.level.boosted.first is not None:
            if task is None or self.level.boosted.first.ticket < task.ticket:
                task = self.level.boosted.first
            elif (task.slice_expired or self.jammed) and not self.starving:
                task = self.level.boosted.first
                self.passing = True
        assert task is not None
        self._leave(task)
        return task

    def has_boosted(self, number: int) -> bool:
        level = self.levels[number]
        return level.boosted.first is not None

    def first_has_expired(self) -> bool:
        """Whether the boosted lane of another queue may pass what is next in this one."""
        level = self.levels[self.top]
        if level.boosted.first is not None:
            return False
        assert level.main.first is not None
        return level.main.first.slice_expired

    def last(self) -> Task:
        """The task at the back of the most urgent level."""
        level = self.levels[self.top]
        task = level.boosted.last if level.main.last is None else level.main.last
        assert task is not None
        return task

    def _turn_to(self, number: int) -> None:
        if self.level.number != number:
            self.level = self.levels[number]

    def _enter(self, task: Task, boosted: bool) -> None:
        assert guard.is_held()
        assert task.state != codes.ZOMBIE and task.parker is None
        assert task.next is None and task.previous is None
        self._turn_to(task.level)
        task.state = codes.RUNNABLE
        task.boosted = boosted
        self.count += 1
        self.occupied |= _bit(task.level)
        self.top = max(self.top, task.level)

    def _leave(self, task: Task) -> None:
        assert guard.is_held()
        if task.boosted:
            self.level.boosted.remove(task)
        else:
            self.level.main.remove(task)
        self.count -= 1
        if self.count == 0:
            self.occupied = 0
            self.top = codes.IDLE_LEVEL
        elif self.level.main.first is None and self.level.boosted.first is None:
            self.occupied &= ~_bit(task.level)
            self.top = _highest_bit(self.occupied)


def _latest_by(task: Task | None, ticket: int) -> Task | None:
    """Go back along a lane, to the first task that came no later than this ticket."""
    while task is not None and task.ticket > ticket:
        task = task.previous
    return task


def _is_older(lane: Lane, ticket: int) -> bool:
    return lane.first is not None and lane.first.ticket <= ticket


def local_queue_of(carrier: Carrier | None) -> ReadyQueue:
    """On an engine that pins tasks, each carrier has one. See affinity.py."""
    assert carrier is not None and isinstance(carrier.local_queue, ReadyQueue)
    return carrier.local_queue


def _bit(number: int) -> int:
    one = 1
    return one << number


def _highest_bit(bits: int) -> int:
    if bits == _bit(codes.DEFAULT_LEVEL):
        return codes.DEFAULT_LEVEL
    number = 0
    step = codes.LEVELS // 2
    while step:
        if bits >> (number + step):
            number += step
        step //= 2
    return number


READY = ReadyQueue()
