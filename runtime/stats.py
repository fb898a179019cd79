"""Counts of what the runtime has done."""

from __future__ import annotations

from typing import NamedTuple

from ..carrier import choice
from . import census
from .pool import POOL


class Stats(NamedTuple):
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
    handoffs: int  # times that a carrier gave its place to a spare
    time_runnable: float  # seconds that threads have spent waiting to run, summed, by the monitor's samples


def stats() -> Stats:
    """The counts of the current runtime, or of the last one."""
    threads, runnable, active, stopped = census.count_states()
    return Stats(
        engine=choice.name_of_default() if POOL.engine is None else POOL.engine.name,
        carriers=POOL.wanted or POOL.planned,
        spares=max(POOL.size() - POOL.wanted - 1, 0),
        threads=threads,
        runnable=runnable,
        active=active,
        sleeping=max(threads - runnable - active - stopped, 0),
        stopped=stopped,
        switches=POOL.switches,
        preemptions=POOL.preemptions,
        migrations=POOL.migrations,
        handoffs=POOL.handoffs,
        time_runnable=POOL.time_runnable,
    )
