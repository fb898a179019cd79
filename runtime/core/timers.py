"""Tasks that wait until a time, in a pairing heap. The guard is held, or shared with the heap's latch.

The links are in the tasks, so nothing is allocated. Adding is O(1), and so is removing a timer that never was the
earliest; otherwise removing is O(log n), amortised.

A timer that is later than the one added just before it becomes that one's child. So time-outs of one length form a
chain, from which even the earliest is removed in O(1).
"""

from __future__ import annotations

from ...carrier.base import guard
from ...carrier.base.guard import Latch
from .codes import NEVER
from .task import Task


class Timers(Latch):
    def __init__(self) -> None:
        self.first: Task | None = None
        self.newest: Task | None = None
        self.earliest = NEVER

    def add(self, task: Task, wake_at: float) -> None:
        assert guard.protects(self)
        assert task.wake_at == NEVER and wake_at != NEVER
        task.wake_at = wake_at
        if self.newest is not None and self.newest.wake_at < wake_at:
            _meld(self.newest, task)
        else:
            self._set_first(_meld(self.first, task))
        self.newest = task

    def remove(self, task: Task) -> None:
        assert guard.protects(self)
        assert task.wake_at != NEVER
        if task is self.newest:
            self.newest = None
        rest = _meld_children(task)
        if task is not self.first:
            before = task.timer_previous
            assert before is not None
            if before.timer_child is task:
                before.timer_child = task.timer_next
            else:
                before.timer_next = task.timer_next
            if task.timer_next is not None:
                task.timer_next.timer_previous = before
            task.timer_previous = task.timer_next = None
            rest = _meld(self.first, rest)
        task.wake_at = NEVER
        self._set_first(rest)

    def _set_first(self, task: Task | None) -> None:
        self.first = task
        self.earliest = NEVER if task is None else task.wake_at


def _meld(one: Task | None, other: Task | None) -> Task | None:
    """Join two heaps, either of which may be None. A first child's `timer_previous` is its parent."""
    if one is None:
        return other
    if other is None:
        return one
    if other.wake_at < one.wake_at:
        one, other = other, one
    other.timer_previous = one
    other.timer_next = one.timer_child
    if other.timer_next is not None:
        other.timer_next.timer_previous = other
    one.timer_child = other
    return one


def _take_child(task: Task) -> Task | None:
    child = task.timer_child
    if child is not None:
        task.timer_child = child.timer_next
        child.timer_next = child.timer_previous = None
    return child


def _meld_children(task: Task) -> Task | None:
    """Make one heap of a task's children: in pairs from the left, and then the pairs from the right."""
    pairs = None
    while task.timer_child is not None:
        pair = _take_child(task)
        pair = _meld(pair, _take_child(task))
        assert pair is not None
        pair.timer_next = pairs
        pairs = pair
    heap = None
    while pairs is not None:
        pair = pairs
        pairs = pair.timer_next
        pair.timer_next = None
        heap = _meld(heap, pair)
    return heap


TIMERS = Timers()
