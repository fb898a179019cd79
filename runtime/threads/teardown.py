"""Ending a runtime's OS threads: the carriers, some of which may be stuck in C, and the monitor that outlasts them."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator

from ...carrier.base import guard
from ...carrier.base.engine import Engine
from ..core import codes
from ..core.config import CONFIG
from ..core.poller import POLLER
from ..core.pool import POOL
from ..core.task import Carrier
from ..diagnostics import census
from ..sched import control
from ..sched.registry import REGISTRY
from ..workers.carrier_loop import HOST
from ..workers.monitor import Monitor

CARRIERS_END = 10.0  # for carriers that are not stuck. One left starting would take a thread state as Python exits.
HALT = 0.1  # for threads that outlast their grace to get out of the standard library, and again to stop

_monitor_engine: Engine | None = None  # the engine whose monitor has not been joined


def start_monitor(engine: Engine) -> None:
    global _monitor_engine
    HOST.monitor = Monitor()
    engine.launch_monitor()
    _monitor_engine = engine


def forget_parent() -> None:
    global _monitor_engine
    _monitor_engine = None


def await_halt() -> None:
    """The pool is halting. Give its threads a moment to stop where they hold no lock of the standard library's."""
    poll(lambda: not REGISTRY.started or not (census.has_ready_task() or census.runs_a_task()))


def _carriers() -> Iterator[Carrier]:
    carrier = POOL.carriers
    while carrier is not None:
        yield carrier
        carrier = carrier.next


def poll(done: Callable[[], bool], limit: float = HALT, interval: float = 50e-6) -> None:
    deadline = time.monotonic() + limit
    pause = guard.Parker()
    while not done() and time.monotonic() < deadline:
        pause.park(interval)


def _await_stops() -> None:
    """A carrier that is in Python is about to stop, however long a busy machine makes that take.

    Left behind, it could be handed a lock as the interpreter exits, and without a GIL that hangs the process.
    """
    last_seen = time.monotonic()

    def only_stuck_ones_are_left() -> bool:
        nonlocal last_seen
        if census.runs_python():
            last_seen = time.monotonic()
        return time.monotonic() - last_seen > HALT

    poll(lambda: not census.runs_a_task() or only_stuck_ones_are_left(), CARRIERS_END)


def _carriers_have_ended() -> bool:
    return not POOL.size() and all(carrier.state in (codes.RETIRED, codes.ORPHANED) for carrier in _carriers())


def end_carriers() -> None:
    """A carrier that is stuck is left behind. The monitor then stays too, to stop its task if it ever comes back."""
    try:
        control.resize(0)
        _await_stops()
    finally:
        control.orphan_carriers()
    poll(_carriers_have_ended, CARRIERS_END)
    for carrier in _carriers():
        if carrier.state == codes.RETIRED:
            carrier.engine.join(carrier)
    if not POOL.live:
        join_monitor()
    POLLER.shut()
    assert CONFIG.engine is not None
    CONFIG.engine.stop()


def join_monitor() -> None:
    global _monitor_engine
    engine, _monitor_engine = _monitor_engine, None
    if engine is not None:
        assert HOST.monitor is not None
        HOST.monitor.quits = True
        POOL.alarm.unpark()
        engine.join_monitor()
