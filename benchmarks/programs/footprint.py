"""What threads and the runtime cost while they do nothing."""

import time

from .kits import Crowd, Kit, program
from .meters import Figures, memory_kib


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


@program()
def idle(kit: Kit, duration: float = 1.5) -> Figures:
    with Crowd(kit, 100):
        kit.sleep(0.2)
        before = time.process_time()
        kit.sleep(duration)
        return {"value": (time.process_time() - before) / duration * 100}
