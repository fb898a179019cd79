"""The scheduler's latest events, in a ring that is allocated once, since nothing may be allocated under the guard."""

from __future__ import annotations

from array import array

from ...carrier.base import guard
from ..core import codes, reasons
from ..core.pool import POOL
from ..core.task import Observer, Task
from .timeline import Event


class Recorder(Observer):
    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.count = 0
        self._times = array("d", [0]) * capacity
        self._numbers = array("q", [0]) * (5 * capacity)
        self._names: list[str | None] = [None] * capacity

    def note(self, event: int, task: Task, other: Task | None) -> None:
        assert guard.is_held()
        if task.number <= 0:
            return  # a carrier's own stack, in a finalizer that waits
        index = self.count % self.capacity
        self.count += 1
        self._times[index] = guard.now()
        self._numbers[5 * index] = event
        self._numbers[5 * index + 1] = task.number
        self._numbers[5 * index + 2] = 0 if task.carrier is None else task.carrier.number
        self._numbers[5 * index + 3] = 0 if other is None else max(other.number, 0)
        self._numbers[5 * index + 4] = task.reason
        self._names[index] = task.name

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
        """Returns False if it was not running, as in a forked child."""
        guard.lock()
        stops = POOL.observer is self
        if stops:
            POOL.observer = None
        guard.unlock()
        return stops

    def events(self) -> list[Event]:
        events = []
        for number in range(max(self.count - self.capacity, 0), self.count):
            index = number % self.capacity
            kind, thread, carrier, cause, reason = [self._numbers[5 * index + field] for field in range(5)]
            events.append(
                Event(self._times[index], kind, thread, carrier, cause, self._names[index], reasons.WORDS[reason])
            )
        return events
