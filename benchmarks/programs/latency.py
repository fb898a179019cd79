"""How soon a thread runs while others spin. One carrier, so that no core is free to take it."""

import contextlib
import time
from collections.abc import Iterator

from .kits import Kit, join_all, program
from .meters import Figures, percentile

SPINNERS = 8
NAP = 0.001


@contextlib.contextmanager
def spinners(kit: Kit) -> Iterator[None]:
    spinning = True
    started = kit.semaphore(0)

    def spin() -> None:
        started.release()
        while spinning:
            pass

    threads = [kit.spawn(spin) for _ in range(SPINNERS)]
    for _ in threads:
        started.acquire()
    try:
        yield
    finally:
        spinning = False
        join_all(threads)


def oversleep(kit: Kit, duration: float) -> list[float]:
    """Naps again and again for `duration`, and returns how many microseconds late each nap ended."""
    late = []
    end = time.perf_counter() + duration
    while (start := time.perf_counter()) < end:
        kit.sleep(NAP)
        late.append((time.perf_counter() - start - NAP) * 1e6)
    return late


@program(carriers=1)
def lateness(kit: Kit) -> Figures:
    with spinners(kit):
        late = oversleep(kit, 1.5)
    return {"value": percentile(late, 99), "median": percentile(late, 50), "samples": len(late)}


@program(carriers=1)
def wake_by_timer(kit: Kit) -> Figures:
    with spinners(kit):
        late = kit.spawn(oversleep, kit, 0.5, priority=10).join()
    return {"value": percentile(late, 50), "p99": percentile(late, 99)}


@program(carriers=1)
def wake_by_release(kit: Kit, count: int = 20_000) -> Figures:
    """The figure includes one reading of the clock."""
    clock = time.perf_counter_ns
    go, done = kit.semaphore(0), kit.semaphore(0)
    released, woken = [], []

    def wait() -> None:
        for _ in range(count):
            go.acquire()
            now = clock()
            woken.append(now)
            done.release()

    with spinners(kit):
        urgent = kit.spawn(wait, priority=10)
        for _ in range(count):
            now = clock()
            go.release()
            released.append(now)
            done.acquire()
        urgent.join()
    delays = [(end - start) / 1000 for start, end in zip(released, woken, strict=True)]
    return {"value": percentile(delays, 50), "p99": percentile(delays, 99)}
