"""Scenarios for the semaphore."""

from __future__ import annotations

from collections import deque

from ...sync import BoundedSemaphore, Semaphore
from ..load import Load, Worker, check
from .books import Item, Permits, Room, pass_items


def stress_permits(load: Load, threads: int = 32) -> None:
    """A semaphore never has more holders than permits, and every permit comes back."""
    permits = Permits(threads)

    def contend(me: Worker) -> None:
        for _ in me.rounds():
            permits.use(me)

    load.run(contend, threads)
    permits.verify()


def stress_handoff(load: Load, threads: int = 16) -> None:
    """One token goes round a ring of semaphores, so every wake-up is needed and none is spare."""
    turns = [Semaphore(0) for _ in range(threads)]
    token = Room(1, "the token")
    passes = 0

    def relay(me: Worker) -> None:
        nonlocal passes
        leaving = False
        while not leaving:
            turns[me.index].acquire()
            with token:
                check(passes % threads == me.index, "a thread was woken out of turn")
                me.jitter()
                passes += 1
                leaving = not load.running
            turns[(me.index + 1) % threads].release()
            me.count()

    turns[0].release()
    load.run(relay, threads)
    left = sum(turn.value for turn in turns)
    check(left == 1, f"one token became {left}")


def stress_buffer(load: Load, threads: int = 32) -> None:
    """A bounded buffer made of semaphores never overflows, and delivers each item once and in order."""
    capacity = 4
    items: deque[Item | None] = deque()
    free, filled, lock = BoundedSemaphore(capacity), Semaphore(0), BoundedSemaphore(1)

    def put(me: Worker, item: Item | None) -> None:
        free.down()
        with lock:
            check(len(items) < capacity, "a producer was let into a full buffer")
            me.jitter()
            items.append(item)
        filled.up()

    def take(me: Worker) -> Item | None:
        filled.down()
        with lock:
            check(items, "a consumer was let into an empty buffer")
            me.jitter()
            item = items.popleft()
        free.up()
        return item

    pass_items(load, threads, put, take)
    check(free.value == capacity, f"leaked permit: {free.value} of {capacity} slots are free at the end")
