"""Scenarios for conditions, events and barriers."""

from __future__ import annotations

from collections import deque

from ...sync import Barrier, Condition, Event, Mutex, Semaphore
from ..load import Load, Worker, check
from .books import Item, Room, pass_items


def stress_condition(load: Load, threads: int = 32) -> None:
    """A one-slot buffer that notifies one waiter at a time never stalls, and a wait returns with the mutex."""
    mutex = Mutex()
    emptied, filled = Condition(mutex), Condition(mutex)
    room = Room(1, "the mutex")
    slot: deque[Item | None] = deque()

    def put(me: Worker, item: Item | None) -> None:
        with mutex:
            while slot:
                emptied.wait()
            with room:
                me.jitter()
                slot.append(item)
            filled.notify()

    def take(me: Worker) -> Item | None:
        with mutex:
            while not slot:
                filled.wait(me.moment() if me.index == 1 else None)  # One consumer's time-outs race with notify.
            with room:
                me.jitter()
                item = slot.popleft()
            emptied.notify()
        return item

    pass_items(load, threads, put, take)


def stress_event(load: Load, threads: int = 32) -> None:
    """Setting an event wakes every waiter, and nobody passes one that is clear."""
    events = (Event(), Event())  # Used in turn, so that one can be cleared while threads wait on the other.
    passed = Semaphore(0)
    opened, last = -1, None

    def follow(me: Worker) -> None:
        number = 0
        while last is None or number <= last:
            while not events[number % 2].wait(me.random.choice((None, me.moment()))):
                pass
            check(opened == number, "a thread passed an event that was not set")
            me.jitter()
            passed.release()
            me.count()
            number += 1

    me = load.worker()
    followers = load.start(follow, threads)
    while last is None:
        events[opened % 2].clear()
        me.jitter()
        opened += 1
        if not load.running:
            last = opened
        events[opened % 2].set()
        for _ in followers:
            passed.acquire()
    load.join(followers)


def stress_barrier(load: Load, threads: int = 16) -> None:
    """Nobody leaves a barrier before all have come, and each gets a different index."""
    arrivals = [0] * threads
    indices: list[int] = []
    trips, going = 0, True

    def trip() -> None:
        nonlocal trips, going
        check(trips == 0 or sorted(indices) == list(range(threads)), "the indices were not all different")
        indices.clear()
        trips += 1
        check(arrivals == [trips] * threads, "the barrier opened before every thread had come")
        going = load.running

    barrier = Barrier(threads, trip)

    def meet(me: Worker) -> None:
        while going:
            me.jitter()
            arrivals[me.index] += 1
            index = barrier.wait()
            check(trips == arrivals[me.index], "a thread left the barrier before it opened")
            indices.append(index)
            me.count()

    load.run(meet, threads)
