"""What a stress scenario is handed: workers, a time limit, seeded randomness, and a way to fail at once."""

from __future__ import annotations

import random
import time
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, TypeVar

from ..runtime.sched.waiting import sleep, yield_now
from ..runtime.threads.lifecycle import Runtime
from ..runtime.threads.thread import Thread, spawn

T = TypeVar("T")

MOMENT = 0.0005  # The longest of the short sleeps and time-outs that are meant to race with a wake-up.


def check(holds: object, broken: str) -> None:
    """Fail the scenario with the message `broken` unless `holds`. Unlike `assert`, it survives `python -O`."""
    if not holds:
        raise AssertionError(broken)


def spin(seconds: float) -> None:
    """Compute without giving way, so that only preemption can take the carrier."""
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        pass


def wait_until(condition: Callable[[], object]) -> None:
    """Poll for a state that no event announces. If it never comes, the runner reports a hang."""
    while not condition():
        sleep(MOMENT / 10)


class Worker:
    """One thread's part in a scenario. Nothing in it is shared, so counting adds no synchronisation."""

    def __init__(self, load: Load, index: int, seed: str) -> None:
        self.index = index
        self.random = random.Random(seed)
        self.operations = 0
        self._load = load

    def rounds(self) -> Iterator[int]:
        """Yield 0, 1, 2... until the time is up, and at least once. Each finished round counts as an operation."""
        number = 0
        while number == 0 or self._load.running:
            yield number
            number += 1
            self.operations += 1

    def count(self, operations: int = 1) -> None:
        """Count work done outside `rounds`. A scenario in which nobody counts is taken to hang."""
        self.operations += operations

    def moment(self) -> float:
        """A random time, short enough to race with whatever else is going on."""
        return self.random.random() * MOMENT

    def jitter(self) -> None:
        """Widen a race: at random do nothing, yield, sleep, or spin for long enough to be preempted."""
        draw = self.random.random()
        if draw < 0.01:
            spin(self._load.quantum * 3 * self.random.random())
        elif draw < 0.02:
            sleep(self.moment())
        elif draw < 0.25:
            yield_now()


class Load:
    """One run of one scenario."""

    def __init__(
        self, runtime: Runtime, *, seconds: float, quantum: float, seed: int, fail: Callable[[BaseException], NoReturn]
    ) -> None:
        self.runtime = runtime
        self.quantum = quantum
        self.seed = seed
        self.notes: list[str] = []
        self.may_overrun = False  # Set by a scenario that has a fixed amount of work, which may take any time.
        self.started = time.monotonic()
        self._deadline = self.started + seconds
        self._fail = fail
        self._workers: list[Worker] = []

    @property
    def running(self) -> bool:
        """True until the time is up."""
        return time.monotonic() < self._deadline

    @property
    def operations(self) -> int:
        """What all the workers have counted so far."""
        return sum(worker.operations for worker in self._workers.copy())

    def note(self, text: str) -> None:
        """Add a line to the report."""
        self.notes.append(str(text))

    def worker(self, index: int = 0) -> Worker:
        """Make a worker for a thread that `start` did not start, such as the scenario's own."""
        worker = Worker(self, index, f"{self.seed}/{len(self._workers)}")
        self._workers.append(worker)
        return worker

    def start(self, fn: Callable[[Worker], object], count: int = 1, **options: Any) -> list[Thread]:
        """Start `count` threads, each running `fn(worker)`. An exception in one fails the scenario at once."""
        name = options.pop("name", getattr(fn, "__name__", "worker"))
        return [spawn(self._watch, fn, self.worker(index), name=f"{name}-{index}", **options) for index in range(count)]

    def join(self, threads: list[Thread]) -> list[Any]:
        """Wait for `threads` and return their values."""
        return [thread.join() for thread in threads]

    def run(self, fn: Callable[[Worker], T], count: int = 1, **options: Any) -> list[T]:
        """`start`, then `join`."""
        return self.join(self.start(fn, count, **options))

    def _watch(self, fn: Callable[[Worker], object], worker: Worker) -> object:
        # Waiting for the join would be too late: the others often hang once one of them has died.
        try:
            return fn(worker)
        except Exception as error:
            self._fail(error)
