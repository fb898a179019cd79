"""The scheduler's latest events, in a ring that is allocated once, since nothing may be allocated under the guard."""

from __future__ import annotations

from array import array
from collections import deque

from ...carrier.base import guard
from ..core import codes, reasons
from ..core.pool import POOL
from ..core.task import Observer, Task
from ..sched import naming, registry
from ..sched.registry import REGISTRY
from .timeline import Event


class Recorder(Observer):
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.count = 0
        self._times = array("d", [0]) * capacity
        self._numbers = array("q", [0]) * (5 * capacity)
        self._names: list[str | None] = [None] * capacity
        self._ended: deque[tuple[int, str]] = deque(maxlen=capacity)  # the threads that had no name, by number
        self._living: dict[int, str] = {}  # the same for those that outlast the trace
        self._is_closed = False

    def note(self, event: int, task: Task, other: Task | None) -> None:
        assert guard.is_held()
        if self._is_closed or task.number <= 0:  # which is a carrier's own stack, in a finalizer that waits
            return
        index = self.count % self.capacity
        self.count += 1
        self._times[index] = guard.now()
        self._numbers[5 * index] = event
        self._numbers[5 * index + 1] = task.number
        self._numbers[5 * index + 2] = 0 if task.carrier is None else task.carrier.number
        self._numbers[5 * index + 3] = 0 if other is None else max(other.number, 0)
        self._numbers[5 * index + 4] = task.reason
        self._names[index] = task.name

    def keep_name(self, task: Task) -> None:
        if not registry.given_name(task):
            self._ended.append((task.number, naming.name_of(task)))

    def start(self) -> bool:
        """Returns False if another recorder is running."""
        guard.lock()
        starts = POOL.observer is None
        if starts:
            POOL.observer = self
            carrier = POOL.carriers
            while carrier is not None:
                if carrier.current.state == codes.ACTIVE:
                    self.note(codes.RAN, carrier.current, None)
                carrier = carrier.next
        guard.unlock()
        return starts

    def stop(self) -> bool:
        """Returns False if it was not running, as in a forked child.

        It remains the observer while it names the live threads, so that one that ends meanwhile is named too.
        """
        guard.lock()
        stops = POOL.observer is self
        self._is_closed = True
        guard.unlock()
        if not stops:
            return False
        try:
            self._name_the_living()
        finally:
            guard.lock()
            POOL.observer = None
            guard.unlock()
        return True

    def _name_the_living(self) -> None:
        seen = set()
        for index in range(min(self.count, self.capacity)):
            seen.add(self._numbers[5 * index + 1])
            seen.add(self._numbers[5 * index + 3])
        for task in REGISTRY.tasks():
            if task.number in seen:
                self._living[task.number] = naming.name_of(task)

    def names(self) -> dict[int, str]:
        """What to call the threads whose events have no name."""
        return self._living | dict(self._ended.copy())

    def events(self) -> list[Event]:
        events = []
        for number in range(max(self.count - self.capacity, 0), self.count):
            index = number % self.capacity
            kind, thread, carrier, cause, reason = [self._numbers[5 * index + field] for field in range(5)]
            events.append(
                Event(self._times[index], kind, thread, carrier, cause, self._names[index], reasons.WORDS[reason])
            )
        return events
