"""What threads and the runtime cost while they do nothing."""

import statistics
import time

from .kits import Crowd, Kit, join_all, program
from .meters import Figures, compute, memory_kib, resident_kib, seconds
from .unchanged import through_c


@program()
def parked(kit: Kit, count: int) -> Figures:
    before = memory_kib()
    with Crowd(kit, count):
        return {"value": (memory_kib() - before) / count, "threads": count}


@program()
def started(kit: Kit, count: int) -> Figures:
    start = time.perf_counter()
    with Crowd(kit, count):
        return {"value": (time.perf_counter() - start) / count * 1e6, "threads": count}


@program()
def reclaim(kit: Kit, count: int) -> Figures:
    before = memory_kib()
    with Crowd(kit, count):
        peak = memory_kib()
    kit.sleep(2)
    return {"value": (memory_kib() - before) / 1024, "peak": (peak - before) / 1024}


@program(carriers=1)
def beside_trimming(kit: Kit, count: int, duration: float = 5) -> Figures:
    """The time that a computation takes while waiting threads are being trimmed, over its time before and after."""
    gate, arrived = kit.semaphore(0), kit.semaphore(0)
    threads = [kit.spawn(lambda: (through_c(8), arrived.release(), gate.acquire())) for _ in range(count)]
    for _ in threads:
        arrived.acquire()
    samples = []  # the time that some work took, and the memory that was given back meanwhile
    end = time.perf_counter() + duration
    while time.perf_counter() < end:
        before = resident_kib()
        samples.append((seconds(lambda: compute(20_000)), before - resident_kib()))
    for _ in threads:
        gate.release()
    join_all(threads)
    during, otherwise = ([took for took, freed in samples if (freed > 0) == sweeps] for sweeps in (True, False))
    return {
        "value": statistics.mean(during) / statistics.mean(otherwise),
        "ms of trimming": sum(during) * 1000,
        "MiB freed": sum(freed for _, freed in samples) / 1024,
    }


@program()
def idle(kit: Kit, duration: float = 1.5) -> Figures:
    with Crowd(kit, 100):
        kit.sleep(0.2)
        before = time.process_time()
        kit.sleep(duration)
        return {"value": (time.process_time() - before) / duration * 100}
