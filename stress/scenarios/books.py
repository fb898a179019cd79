"""Shared things that notice when they are misused. Several scenarios put each under a different kind of strain."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ...sync import Mutex, Semaphore
from ..load import Load, Worker, check

Item = tuple[int, int]  # The sender's index, and how many it sent before.


class Room:
    """A section that at most `limit` threads may be in."""

    def __init__(self, limit: int, what: str) -> None:
        self._limit = limit
        self._what = what
        self._inside: list[None] = []

    def __len__(self) -> int:
        return len(self._inside)

    def __enter__(self) -> None:
        self._inside.append(None)
        if (inside := len(self._inside)) > self._limit:
            raise AssertionError(f"double grant: {inside} threads hold {self._what}, which admits {self._limit}")

    def __exit__(self, *exception: object) -> None:
        self._inside.pop()


class Permits:
    """A semaphore whose permits are watched."""

    def __init__(self, threads: int) -> None:
        self._count = max(1, threads // 4)
        self._semaphore = Semaphore(self._count)
        self._room = Room(self._count, "the semaphore")

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._semaphore, self._room:
            yield

    def use(self, me: Worker) -> None:
        """Try for a permit by waiting, by waiting a moment or by polling; hold it briefly."""
        timeout = me.random.choice((None, None, me.moment(), 0))
        if self._semaphore.acquire(timeout=timeout):
            try:
                with self._room:
                    me.jitter()
            finally:
                self._semaphore.release()
        else:
            check(timeout is not None, "an acquire with no time-out returned False")

    def verify(self) -> None:
        """Call when every user has ended."""
        left = self._semaphore.value
        check(left >= self._count, f"leaked permit: {left} of {self._count} came back")
        check(left <= self._count, f"double grant: {self._count} permits became {left}")


class Tally:
    """A count that loses updates unless its mutex excludes."""

    def __init__(self, recursive: bool = False) -> None:
        self.mutex = Mutex(recursive=recursive)
        self._total = 0

    def add(self, me: Worker) -> None:
        """Add one, slowly. The caller holds the mutex."""
        before = self._total
        me.jitter()
        check(self._total == before, "double grant: the count changed while this thread held its mutex")
        self._total = before + 1

    def verify(self, expected: int | None = None) -> None:
        """Call when every user has ended."""
        check(not self.mutex.locked(), "the mutex is still locked after every thread has ended")
        check(expected in (None, self._total), f"{expected} additions made a total of {self._total}")


class Receipts:
    """What one receiver got, in constant space. Each sender's items must come in order."""

    def __init__(self) -> None:
        self.count = 0
        self.checksum = 0
        self._latest: dict[int, int] = {}

    def add(self, item: Item) -> None:
        sender, number = item
        if number <= (latest := self._latest.get(sender, -1)):
            raise AssertionError(f"item {number} of sender {sender} arrived after item {latest}")
        self._latest[sender] = number
        self.count += 1
        self.checksum += hash(item)


def reconcile(sent: list[Receipts], received: list[Receipts]) -> None:
    """Check that every item sent was received exactly once."""
    out, back = (sum(receipts.count for receipts in side) for side in (sent, received))
    check(out == back, f"{out} items were sent and {back} received")
    out, back = (sum(receipts.checksum for receipts in side) for side in (sent, received))
    check(out == back, "the items received are not the items sent")


def half(threads: int) -> int:
    """How many of `threads` go on each side of a scenario that has two."""
    return max(1, threads // 2)


def pass_items(
    load: Load, threads: int, put: Callable[[Worker, Item | None], None], take: Callable[[Worker], Item | None]
) -> None:
    """Run producers and consumers over a buffer, and check that each item comes out once. None stops a consumer."""

    def produce(me: Worker) -> Receipts:
        sent = Receipts()
        for number in me.rounds():
            put(me, (me.index, number))
            sent.add((me.index, number))
        return sent

    def consume(me: Worker) -> Receipts:
        received = Receipts()
        while (item := take(me)) is not None:
            received.add(item)
        return received

    me = load.worker()
    consumers = load.start(consume, half(threads))
    sent = load.run(produce, half(threads))
    for _ in consumers:
        put(me, None)
        me.count()
    reconcile(sent, load.join(consumers))
