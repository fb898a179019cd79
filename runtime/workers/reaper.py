"""When the stacks on death row go back to the OS. The monitor runs this, a slab at a time, without the guard."""

from __future__ import annotations

from ...carrier.base.engine import Engine
from ..core.codes import NEVER

KEEP = 256  # stacks that are kept for reuse
LIMIT = 4096  # stacks that may be on death row while every carrier is busy
DELAY = 0.2  # before idle carriers count, so that a pause between two bursts costs nothing


class Reaper:
    def __init__(self) -> None:
        self.surplus_since = NEVER
        self.rests_until = 0.0

    def reap(self, engine: Engine, now: float, idle: bool) -> float:
        """Do one step of reaping if it is time. Returns when to be called again, at the latest."""
        if not engine.has_surplus(KEEP):
            self.surplus_since = NEVER
            return NEVER
        self.surplus_since = min(self.surplus_since, now)
        if now >= self.rests_until:
            keep = KEEP if idle and now >= self.surplus_since + DELAY else LIMIT
            if keep == KEEP or engine.death_row() > LIMIT:
                if engine.reap(keep):
                    return now
                self.rests_until = now + DELAY  # what is left is promised to threads that have not run yet
        return now + DELAY
