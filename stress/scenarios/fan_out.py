"""A scenario for `Group(limit=)`, `as_completed` and `imap`."""

from __future__ import annotations

from collections import deque
from contextlib import suppress
from itertools import count

from ...runtime.sched.waiting import sleep
from ...runtime.threads.group import Group
from ...runtime.threads.scopes import timeout
from ...runtime.threads.thread import Thread
from ...sync.completion import as_completed
from ...sync.mapping import imap
from ..load import Load, Worker, check

ITEMS = 20


def stress_fan_out(load: Load, threads: int = 8) -> None:
    """Under time-outs, bounded fan-out keeps to its limit and loses nothing."""

    def fan_out(me: Worker) -> None:
        for _ in me.rounds():
            _fill_a_group(me, Calls(me.random.randint(1, 5), me.moment()))
            _map(me, Calls(me.random.randint(1, 5), me.moment()), ordered=me.random.random() < 0.5)

    load.run(fan_out, threads)


class Calls:
    """A function that notices if too many calls of it are under way."""

    def __init__(self, limit: int, seconds: float) -> None:
        self.limit, self._seconds = limit, seconds
        self.under_way: deque[None] = deque()

    def __call__(self, number: int) -> int:
        self.under_way.append(None)
        try:
            check(len(self.under_way) <= self.limit, "more calls ran at once than the limit allows")
            sleep(self._seconds * (number % 3))
        finally:
            self.under_way.pop()
        return number


def _fill_a_group(me: Worker, calls: Calls) -> None:
    members: list[Thread[int]] = []
    with Group(calls.limit) as group:
        while len(members) < ITEMS:
            with suppress(TimeoutError), timeout(me.moment()):
                members.append(group.spawn(calls, len(members)))
            me.jitter()
        next(as_completed(members))  # dropped while the others end
        ended = [thread.join(0) for thread in as_completed(members)]
    check(sorted(ended) == list(range(ITEMS)), "as_completed lost or repeated a thread")


def _map(me: Worker, calls: Calls, ordered: bool) -> None:
    seen: list[int] = []
    with imap(calls, count(), limit=calls.limit, ordered=ordered) as results:
        while len(seen) < ITEMS:
            with suppress(TimeoutError), timeout(me.moment()):
                seen.append(next(results))
            me.jitter()
    check(not calls.under_way, "a call outlived imap's block")
    check(len(set(seen)) == ITEMS and max(seen) < ITEMS + calls.limit, "imap lost or repeated a result")
    check(not ordered or seen == list(range(ITEMS)), "imap's results were out of order")
