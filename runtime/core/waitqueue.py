"""The one wait queue, which every wait uses. The guard is held, or the latches of the queue and its owner.

Waiters are in a doubly linked list, sorted by level. The first and last of each level point at each other, so adding
one hops over at most 63 levels, and removing one is O(1).

A queue with both an owner and waiters is on its owner's `owned` list, which is where the owner inherits from.
"""

from __future__ import annotations

from ...carrier.base import guard
from .task import Task, Waiter, WaitQueue


def add(queue: WaitQueue, waiter: Waiter, task: Task) -> None:
    assert guard.protects(queue)
    assert waiter.queue is None
    waiter.task = task
    waiter.queue = queue
    waiter.chosen = False
    waiter.level = task.level
    if queue.first is not None:
        _insert(queue, waiter)
        return
    queue.first = queue.last = waiter
    if queue.owner is not None:
        _link_owned(queue)


def remove(waiter: Waiter) -> None:
    assert waiter.queue is not None and guard.protects(waiter.queue)
    queue = waiter.queue
    if queue.first is not queue.last:
        _unlink(queue, waiter)
    else:
        queue.first = queue.last = None
        if queue.owner is not None:
            _unlink_owned(queue)
    waiter.task = waiter.queue = None


def _insert(queue: WaitQueue, waiter: Waiter) -> None:
    before = queue.last
    while before is not None and before.level < waiter.level:
        before = before.previous if before.peer is None else before.peer.previous
    if before is not None and before.level == waiter.level:
        _pair(before if before.peer is None else before.peer, waiter, before)
    waiter.previous = before
    if before is None:
        waiter.next = queue.first
        queue.first = waiter
    else:
        waiter.next = before.next
        before.next = waiter
    if waiter.next is None:
        queue.last = waiter
    else:
        waiter.next.previous = waiter


def _unlink(queue: WaitQueue, waiter: Waiter) -> None:
    before = waiter.previous
    after = waiter.next
    if waiter.peer is not None:
        neighbour = before if before is not None and before.level == waiter.level else after
        assert neighbour is not None
        _pair(waiter.peer, neighbour, waiter)
    if before is None:
        queue.first = after
    else:
        before.next = after
    if after is None:
        queue.last = before
    else:
        after.previous = before
    waiter.previous = waiter.next = None


def set_owner(queue: WaitQueue, owner: Task | None) -> None:
    assert guard.protects(queue)
    if queue.first is not None and queue.owner is not None:
        _unlink_owned(queue)
    queue.owner = owner
    if queue.first is not None and owner is not None:
        _link_owned(queue)


def due_level(task: Task) -> int:
    """The task's own level, or that of the most urgent waiter on anything that it owns."""
    assert guard.protects(task)
    level = task.base_level
    queue = task.owned
    while queue is not None:
        assert queue.first is not None
        level = max(level, queue.first.level)
        queue = queue.next_owned
    return level


def _pair(end: Waiter, new_end: Waiter, old_end: Waiter) -> None:
    """Move one end of a level. A waiter that is alone at its level, or in the middle, has no peer."""
    old_end.peer = end.peer = None
    if end is not new_end:
        end.peer = new_end
        new_end.peer = end


def _link_owned(queue: WaitQueue) -> None:
    assert queue.owner is not None and guard.protects(queue.owner)
    queue.next_owned = queue.owner.owned
    queue.owner.owned = queue


def _unlink_owned(queue: WaitQueue) -> None:
    assert queue.owner is not None and queue.owner.owned is not None and guard.protects(queue.owner)
    before = queue.owner.owned
    if before is queue:
        queue.owner.owned = queue.next_owned
    else:
        while before.next_owned is not queue:
            assert before.next_owned is not None
            before = before.next_owned
        before.next_owned = queue.next_owned
    queue.next_owned = None
