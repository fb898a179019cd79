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
    spares: int
    threads: int
    runnable: int
    active: int
    sleeping: int
    stopped: int
    switches: int
    preemptions: int
    migrations: int
    handoffs: int
    time_runnable: float


class Stats(Counts):
    """A snapshot of a runtime's counts, from `stats()`. It is a named tuple.

    As in `os.stat_result`, some attributes are not among its items: here, `held` and `held_by`.

    Attributes:
        engine: "native" or "greenlet".
        carriers: How many threads may run at once.
        spares: The carriers beyond those, apart from the one that is kept in reserve.
        threads: The threads that have started and not ended.
        runnable, active, sleeping, stopped: The same threads, counted by `State`.
        switches: How often a carrier has switched threads.
        preemptions: How often a thread has been preempted.
        migrations: How often a thread has resumed on another carrier.
        handoffs: How often a carrier has handed off its slot to a spare.
        time_runnable: The seconds that ready threads have spent waiting for a carrier, summed. It is an estimate.
    """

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
    """Count what the runtime has done. This looks only at the carriers, so it is cheap with any number of threads.

    Returns:
        The counts of the current runtime, or of the last one if none is running.
    """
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
