"""Turns the scheduler's events into what each thread was doing from when to when."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..core import codes, reasons
from ..core.reasons import Reason

RUNNING, READY, STOPPED = "running", "ready", "stopped"


class Event(NamedTuple):
    time: float
    kind: int  # from codes.py
    thread: int
    carrier: int  # 0 for an adopted thread
    cause: int  # the thread that woke or spawned it, or 0
    name: str | None
    reason: str | None


class Span(NamedTuple):
    thread: int
    start: float  # microseconds since the first event
    length: float
    doing: str  # RUNNING, READY, STOPPED, or "waiting on" a reason
    carrier: int  # while it runs


class Mark(NamedTuple):
    thread: int
    time: float
    what: str
    cause: int


MARKS = {codes.SPAWNED: "spawned", codes.MOVED: "migrated", codes.PREEMPTED: "preempted", codes.WOKE: "woken"}
DOING = {
    codes.SPAWNED: READY,
    codes.PREEMPTED: READY,
    codes.YIELDED: READY,
    codes.WOKE: READY,
    codes.RAN: RUNNING,
    codes.HALTED: STOPPED,
}


class Timeline:
    def __init__(self, events: Sequence[Event], names: Mapping[int, str], end: float, dropped: int) -> None:
        """`names` is for the threads whose events have none."""
        self.dropped = dropped
        self.names: dict[int, str] = {}
        self.busy: set[int] = set()  # all but the OS threads that at most waited for the runtime
        self.spans: list[Span] = []
        self.marks: list[Mark] = []
        self._origin = events[0].time if events else end
        self._other_names = names
        self._open: dict[int, Span] = {}
        self._carriers: dict[int, int] = {}
        for event in events:
            self._add(event)
        self.length = self._micros(end)
        for thread in list(self._open):
            self._close(thread, self.length)
        self.spans.sort(key=lambda span: span.start)
        self.carriers = len(self._carriers)

    def _micros(self, time: float) -> float:
        return round((time - self._origin) * 1e6, 3)

    def _name_of(self, thread: int) -> str:
        return self._other_names.get(thread) or f"thread-{thread}"

    def _add(self, event: Event) -> None:
        time = self._micros(event.time)
        self.names[event.thread] = event.name or self._name_of(event.thread)
        if event.cause:
            self.names.setdefault(event.cause, self._name_of(event.cause))
        if event.carrier or event.kind == codes.SPAWNED or event.reason not in (None, reasons.WORDS[Reason.RUN]):
            self.busy.add(event.thread)
        if event.kind in MARKS:
            self.marks.append(Mark(event.thread, time, MARKS[event.kind], event.cause))
        if event.kind == codes.MOVED:
            return
        self._close(event.thread, time)
        if event.kind != codes.ENDED:
            doing = DOING.get(event.kind) or f"waiting on {event.reason}"
            carrier = self._renumber(event.carrier) if doing is RUNNING and event.carrier else 0
            self._open[event.thread] = Span(event.thread, time, 0, doing, carrier)

    def _renumber(self, carrier: int) -> int:
        """From 1, in order of appearance."""
        return self._carriers.setdefault(carrier, len(self._carriers) + 1)

    def _close(self, thread: int, time: float) -> None:
        if (span := self._open.pop(thread, None)) is not None:
            self.spans.append(Span(thread, span.start, round(time - span.start, 3), span.doing, span.carrier))
