"""Scenarios for the locks."""

from __future__ import annotations

from collections import deque

from ...runtime.threads.thread import Thread, current
from ...sync import RWLock, SpinLock, park
from ..load import Load, Worker, check, spin
from .books import Room, Tally


def stress_mutex(load: Load, threads: int = 32) -> None:
    """Plain and recursive mutexes exclude, through waits and time-outs, and end up free."""
    outer, inner = Tally(recursive=True), Tally()

    def contend(me: Worker) -> int:
        added = 0
        for _ in me.rounds():
            if outer.mutex.acquire(timeout=me.random.choice((None, me.moment()))):
                with outer.mutex, inner.mutex:
                    inner.add(me)
                outer.add(me)
                outer.mutex.release()
                added += 1
            else:
                with inner.mutex:
                    inner.add(me)
        return added

    outer.verify(sum(load.run(contend, threads)))
    inner.verify(load.operations)


def stress_rwlock(load: Load, threads: int = 32) -> None:
    """A writer is alone in an RWLock, and a thread that gives up waiting strands nobody."""
    lock = RWLock()
    readers, writers = Room(threads, "the read lock"), Room(1, "the write lock")

    def read(me: Worker, timeout: float | None) -> None:
        with lock.reading(timeout), readers:
            me.jitter()
            check(len(writers) == 0, "double grant: a writer is inside with a reader")

    def write(me: Worker, timeout: float | None) -> None:
        with lock.writing(timeout), writers:
            me.jitter()
            check(len(readers) == 0, "double grant: a reader is inside with a writer")

    def contend(me: Worker) -> None:
        for _ in me.rounds():
            timeout = me.random.choice((None, None, me.moment()))
            try:
                me.random.choice((read, read, read, write))(me, timeout)
            except TimeoutError:
                check(timeout is not None, "a wait with no time-out timed out")

    load.run(contend, threads)
    write(load.worker(), None)


def stress_spinlock(load: Load, threads: int = 16) -> None:
    """A lock built from SpinLock, park and unpark excludes, and loses no wake-up."""
    guard = SpinLock()
    waiters: deque[Thread] = deque()
    room = Room(1, "the lock")
    taken = False

    def acquire() -> None:
        nonlocal taken
        with guard:
            if taken:
                waiters.append(current())
                park(guard)
            else:
                taken = True

    def release() -> None:
        nonlocal taken
        with guard:
            if waiters:
                waiters.popleft().unpark()
            else:
                taken = False

    def contend(me: Worker) -> None:
        for _ in me.rounds():
            acquire()
            with room:
                me.jitter()
            release()
            if me.random.random() < 0.01:
                with guard:
                    spin(load.quantum * 2)  # An interrupt that comes now has to wait for the release.

    load.run(contend, threads)
    check(not taken and not waiters, "the lock is still taken after every thread has ended")
