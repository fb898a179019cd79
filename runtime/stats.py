"""Counts of what the runtime has done."""

from __future__ import annotations

from typing import NamedTuple

from ..carrier import choice
from .pool import POOL
from .registry import REGISTRY


class Stats(NamedTuple):
    engine: str
    carriers: int
    spares: int  # carriers beyond those, and the one in reserve
    threads: int  # started, and not ended
    switches: int
    preemptions: int
    migrations: int
    handoffs: int  # times that a carrier gave its place to a spare


def stats() -> Stats:
    """The counts of the current runtime, or of the last one."""
    return Stats(
        engine=choice.name_of_default() if POOL.engine is None else POOL.engine.name,
        carriers=POOL.wanted,
        spares=max(POOL.size() - POOL.wanted - 1, 0),
        threads=REGISTRY.unfinished,
        switches=POOL.switches,
        preemptions=POOL.preemptions,
        migrations=POOL.migrations,
        handoffs=POOL.handoffs,
    )
