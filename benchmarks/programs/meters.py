"""Clocks and gauges shared by the programs."""

import re
import time
from collections.abc import Callable, Iterable
from pathlib import Path

Figures = dict[str, float]

LONG_ENOUGH = 0.15  # seconds: a shorter batch only warms up and sizes the next


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def nanoseconds_each(repeat: Callable[[int], object]) -> float:
    """The cost of one repetition, from the first call of `repeat(count)` that lasts long enough."""
    count = 1
    while True:
        start = time.perf_counter()
        repeat(count)
        elapsed = time.perf_counter() - start
        if elapsed >= LONG_ENOUGH and count > 1:
            return elapsed / count * 1e9
        count = max(count + 1, min(count * 20, int(count * 1.3 * LONG_ENOUGH / elapsed)))


def percentile(samples: Iterable[float], percent: float) -> float:
    ordered = sorted(samples)
    return ordered[min(len(ordered) - 1, int(len(ordered) * percent / 100))]


def status(field: str, pid: int | str = "self") -> int:
    return int(re.findall(rf"^{field}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text(), re.MULTILINE)[0])


def resident_kib() -> int:
    return status("VmRSS")


def memory_kib() -> int:
    """This process's resident memory and page tables."""
    return resident_kib() + status("VmPTE")


def processor_time(pid: int) -> float:
    """The seconds that all of a process's threads have used. The clock's id is what `clock_getcpuclockid` gives."""
    return time.clock_gettime(~pid << 3 | 2)


def os_threads(pid: int | str = "self") -> int:
    """How many threads the kernel counts in a process."""
    return status("Threads", pid)


def compute(steps: int) -> int:
    """Pure Python work that never waits and shares nothing."""
    total = 0
    for step in range(steps):
        total = (total + step * step) % 1009
    return total
