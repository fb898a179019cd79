"""When stacks' memory goes back to the OS: that of death row, and that which waiting threads are not using.

The monitor runs this, a slab at a time, without the guard. It also prepares new stacks while a crowd is starting.
"""

from __future__ import annotations

from ...carrier.base.engine import Engine
from ..core.codes import NEVER

KEEP = 256  # stacks that are kept for reuse
LIMIT = 4096  # stacks that may be on death row while every carrier is busy
DELAY = 0.2  # before idle carriers count, so that a pause between two bursts costs nothing
CROWD = 16384  # threads, beside which the stacks that are prepared and never used are few
AHEAD = 2048  # stacks
RUSH, RUSH_TIME = 256, 0.01  # so many more threads within this time
PACE = 0.0005  # between two steps of a sweep while a carrier runs, since each interrupts it
ERA = 1.0  # between two sweeps, so a thread is trimmed when it has waited for one or two of these


class Reaper:
    def __init__(self) -> None:
        self.surplus_since = NEVER
        self.rests_until = 0.0
        self.sweep_at = NEVER
        self.in_use = 0
        self.counted_at = self.rush_ends = 0.0

    def reap(self, engine: Engine, now: float, running: int, slots: int) -> float:
        """Do one step of each job whose time it is. Returns when to be called again, at the latest."""
        if self._is_rush(engine.stacks_in_use(), now) and engine.death_row() < AHEAD and engine.stock_up():
            return now
        return min(self._shorten_death_row(engine, now, running < slots), self._trim(engine, now, running != 0))

    def _is_rush(self, in_use: int, now: float) -> bool:
        is_stale = now > self.counted_at + RUSH_TIME
        if is_stale or in_use >= self.in_use + RUSH:
            if not is_stale and in_use >= CROWD:
                self.rush_ends = now + RUSH_TIME
            self.in_use, self.counted_at = in_use, now
        return now < self.rush_ends

    def _trim(self, engine: Engine, now: float, busy: bool) -> float:
        if now >= self.sweep_at:
            if engine.trim():
                self.sweep_at = now + PACE * busy
                return self.sweep_at
            self.sweep_at = NEVER
        if engine.has_untrimmed():
            self.sweep_at = min(self.sweep_at, now + ERA)
        return self.sweep_at

    def _shorten_death_row(self, engine: Engine, now: float, idle: bool) -> float:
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
