"""Scenarios for cancellation, time-outs and groups."""

from __future__ import annotations

import time
from contextlib import suppress

from ...runtime.core.options import State
from ...runtime.errors import Cancelled
from ...runtime.sched.waiting import checkpoint, sleep
from ...runtime.threads.group import Group
from ...runtime.threads.scopes import cancel_anywhere, shield, timeout
from ...sync import Channel, Condition, Event, RWLock, Semaphore, select
from ..load import Load, Worker, check, spin
from .books import Permits, Tally, half


class Maze:
    """Every kind of wait, nested, for a thread to be thrown out of at any point."""

    def __init__(self, threads: int) -> None:
        self._permits = Permits(threads)
        self._tally = Tally()
        self._condition = Condition(self._tally.mutex)
        self._rwlock = RWLock()
        self._channel = Channel()
        self._never = Event()
        self._paths = (self._nest, self._nest, self._wait, self._share, self._exchange, self._shelter, self._compute)

    def walk(self, me: Worker) -> None:
        me.random.choice(self._paths)(me)
        checkpoint()

    def verify(self) -> None:
        """Call when every walker has ended."""
        self._permits.verify()
        self._tally.verify()
        with self._rwlock.writing():
            pass

    def _nest(self, me: Worker) -> None:
        with self._permits.held(), self._tally.mutex:
            self._tally.add(me)

    def _wait(self, me: Worker) -> None:
        with self._condition:  # Leaving raises if a cancelled wait came back without the mutex.
            self._condition.notify()
            self._condition.wait(me.moment())
            self._tally.add(me)

    def _share(self, me: Worker) -> None:
        with me.random.choice((self._rwlock.reading, self._rwlock.writing))():
            me.jitter()

    def _exchange(self, me: Worker) -> None:
        with suppress(TimeoutError):
            select(self._channel.sending(None), self._channel.receiving(), timeout=me.moment())

    def _shelter(self, me: Worker) -> None:
        with shield():
            try:
                self._permits.use(me)
            except Cancelled:
                raise AssertionError("a thread was cancelled inside shield()") from None

    def _compute(self, me: Worker) -> None:
        with cancel_anywhere():
            spin(me.moment() / 4)
            check(not self._never.wait(me.moment() / 4), "a thread passed an event that was never set")


def stress_cancel(load: Load, threads: int = 50) -> None:
    """In a storm of cancellations each arrives once, none inside a shield, and everything held is given back."""
    maze = Maze(threads)
    ready = [Semaphore(0) for _ in range(half(threads))]
    over = False

    def walk(me: Worker) -> int:
        caught = 0
        ready[me.index].release()
        while not over:
            try:
                maze.walk(me)
            except Cancelled:
                caught += 1
                ready[me.index].release()
        return caught

    def cancel(me: Worker) -> int:
        ready[me.index].acquire()
        for _ in me.rounds():
            sleep(me.moment())
            victims[me.index].cancel()
            ready[me.index].acquire()
        return me.operations

    victims = load.start(walk, len(ready))
    sent = load.run(cancel, len(ready))
    over = True
    caught = load.join(victims)
    check(caught == sent, f"{sum(sent)} cancellations were sent and {sum(caught)} arrived")
    maze.verify()


def stress_timeouts(load: Load, threads: int = 50) -> None:
    """In a storm of nested time-outs none fires early or outside its block, and everything held is given back."""
    maze = Maze(threads)

    def expire(me: Worker, depth: int) -> None:
        limit, start = me.moment() * 4, time.perf_counter()
        with suppress(TimeoutError), timeout(limit):
            while True:
                if depth and me.random.random() < 0.5:
                    expire(me, depth - 1)
                maze.walk(me)
        check(time.perf_counter() >= start + limit, "a time-out fired early")

    def hurry(me: Worker) -> None:
        for _ in me.rounds():
            expire(me, 2)
            nap, start = me.moment(), time.perf_counter()
            try:
                sleep(nap)
            except Cancelled:
                raise AssertionError("a time-out fired after its block had ended") from None
            check(time.perf_counter() >= start + nap, "a sleep ended early")

    load.run(hurry, threads)
    maze.verify()


class Planned(Exception):
    """The failure that a group's member is meant to have."""


def stress_groups(load: Load, threads: int = 32) -> None:
    """A failure in a group cancels the other members, is reported alone, and leaves no thread behind."""
    maze = Maze(threads)
    size = min(threads, 4)

    def wander(me: Worker) -> None:
        while True:
            maze.walk(me)

    def fail(delay: float) -> None:
        sleep(delay)
        raise Planned

    def lead(me: Worker) -> None:
        crew = [load.worker() for _ in range(size)]
        for _ in me.rounds():
            try:
                with Group() as group:
                    members = [group.spawn(wander, worker) for worker in crew]
                    members.append(group.spawn(fail, me.moment() * 4))
            except ExceptionGroup as errors:
                if [type(error) for error in errors.exceptions] != [Planned]:
                    raise
            else:
                raise AssertionError("a group hid its member's failure")
            check(all(member.state is State.ZOMBIE for member in members), "a thread outlived its group")

    load.run(lead, threads // size)
    maze.verify()
