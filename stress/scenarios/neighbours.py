"""The scenario for carriers that work side by side. Most of its threads have nothing to do with each other."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from ...runtime.errors import Deadlock, ThreadCancelled
from ...runtime.sched.waiting import yield_now
from ...runtime.threads.group import Group
from ...runtime.threads.scopes import timeout
from ...runtime.threads.thread import spawn
from ...sync import Channel, Condition, Event, Mutex, Semaphore
from ..load import Load, Worker, check

TURNS = 40


def stress_neighbours(load: Load, threads: int = 24) -> None:
    """Small teams, each with primitives of its own, lose nothing as carriers steal their threads from each other."""
    games: tuple[Callable[[Worker], None], ...] = (_rally, _pipeline, _tally, _relay, _family, _race, _embrace)

    def play(me: Worker) -> None:
        for _ in me.rounds():
            me.random.choice(games)(me)

    load.run(play, threads)


def _rally(me: Worker) -> None:
    ping, pong = Semaphore(1), Semaphore(0)
    strokes: list[int] = []

    def hit(side: int, mine: Semaphore, theirs: Semaphore, patience: float | None) -> None:
        for _ in range(TURNS):
            while not mine.acquire(timeout=patience):
                pass
            strokes.append(side)
            theirs.release()

    other = spawn(hit, 1, pong, ping, me.moment() / 10)
    hit(0, ping, pong, None)
    other.join()
    check(strokes == [0, 1] * TURNS and (ping.value, pong.value) == (1, 0), "a permit was lost or duplicated")


def _pipeline(me: Worker) -> None:
    first, second = Channel[int](me.random.randrange(3)), Channel[int](me.random.randrange(3))

    def pour(source: range | Channel[int], sink: Channel[int]) -> None:
        for item in source:
            sink.send(item)
        sink.close()

    with Group() as group:
        group.spawn(pour, range(TURNS), first)
        group.spawn(pour, first, second)
        check(list(second) == list(range(TURNS)), "a channel lost, repeated or reordered an item")


def _tally(me: Worker) -> None:
    mutex, total = Mutex(), [0]

    def add() -> None:
        for _ in range(TURNS // 4):
            with mutex:
                before = total[0]
                yield_now()
                total[0] = before + 1

    for adder in [spawn(add) for _ in range(4)]:
        adder.join()
    check(total[0] == TURNS and not mutex.locked(), "double grant: a mutex had two owners")


def _relay(me: Worker) -> None:
    changed, start, turn = Condition(), Event(), [0]

    def run(parity: int) -> None:
        start.wait()
        for number in range(parity, TURNS, 2):
            with changed:
                while turn[0] != number:
                    changed.wait()
                turn[0] += 1
                changed.notify()

    runners = [spawn(run, 0), spawn(run, 1)]
    me.jitter()
    start.set()
    for runner in runners:
        runner.join()
    check(turn[0] == TURNS, "a condition let two threads take one turn")


def _family(me: Worker) -> None:
    def count(depth: int) -> int:
        return 1 + sum(child.join() for child in [spawn(count, depth - 1) for _ in range(3 * (depth > 0))])

    check(count(3) == 40, "a join returned another thread's result")


def _race(me: Worker) -> None:
    """A release, a time-out and a cancellation all come for one waiter."""
    permit = Semaphore(0)

    def wait(patience: float) -> bool:
        with suppress(TimeoutError), timeout(patience):
            return permit.acquire()
        return False

    waiter = spawn(wait, me.moment() / 10)
    rivals = [spawn(permit.release), spawn(waiter.cancel)]
    taken = False
    with suppress(ThreadCancelled):
        taken = waiter.join()
    for rival in rivals:
        rival.join()
    check(taken + permit.value == 1, "a permit was lost or duplicated")


def _embrace(me: Worker) -> None:
    """Two threads each hold a mutex, and wait for the other's. If neither is told, the scenario hangs."""
    mutexes, holding = (Mutex(), Mutex()), (Event(), Event())

    def reach(side: int) -> bool:
        with mutexes[side]:
            holding[side].set()
            holding[1 - side].wait()
            with suppress(Deadlock), mutexes[1 - side]:
                return True
        return False

    other = spawn(reach, 1)
    check(reach(0) + other.join() == 1, "a deadlock was reported to both threads, or to neither")
