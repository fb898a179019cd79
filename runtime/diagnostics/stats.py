"""Counts of what the runtime has done."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from ...carrier import choice
from ..core.config import CONFIG
from ..core.counters import COUNTERS
from ..core.pool import POOL
from . import census, holders


class Counts(NamedTuple):
    engine: str
    carriers: int
    spares: int  # carriers beyond those, and the one in reserve
    threads: int  # started, and not ended
    runnable: int  # these four count them by state
    active: int
    sleeping: int
    stopped: int
    switches: int
    preemptions: int
    migrations: int
    handoffs: int  # times that a carrier gave its slot to a spare
    time_runnable: float  # seconds that threads have spent waiting to run, summed, by the monitor's samples


class Stats(Counts):
    """A named tuple of counts. As in `os.stat_result`, some attributes are not among its items."""

    _held_by: tuple[tuple[str, int], ...] = ()

    @property
    def held(self) -> int:
        """How many threads hold a carrier: those in a C call, and those that wait or compute where they cannot move."""
        return sum(self.held_by.values())

    @property
    def held_by(self) -> dict[str, int]:
        """The same for each library, the largest first."""
        return dict(self._held_by)

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, held={self.held}, held_by={self.held_by})"


def stats() -> Stats:
    """The counts of the current runtime, or of the last one."""
    threads, runnable, active, stopped = census.count_states()
    counts = Stats(
        engine=CONFIG.engine_name or choice.name_of_default(),
        carriers=POOL.slots or CONFIG.planned_slots,
        spares=max(POOL.size() - POOL.slots - 1, 0),
        threads=threads,
        runnable=runnable,
        active=active,
        sleeping=max(threads - runnable - active - stopped, 0),
        stopped=stopped,
        switches=COUNTERS.switches,
        preemptions=COUNTERS.preemptions,
        migrations=COUNTERS.migrations,
        handoffs=COUNTERS.handoffs,
        time_runnable=COUNTERS.time_runnable,
    )
    counts._held_by = tuple(Counter(holders.libraries().values()).most_common())
    return counts
