"""Threads that compute or block in C: what time slicing costs, and what more carriers gain."""

import ctypes
import hashlib
import statistics
import threading
import time

from .kits import Kit, join_all, program
from .meters import Figures, compute, seconds
from .switching import hand_off, rally


def slicing(library: str, turns: int = 30) -> Figures:
    """The median ratio of many short runs with slices to their neighbours without. Long runs are too noisy."""
    import treadle

    def work() -> tuple[float, int]:
        elapsed = seconds(lambda: join_all([treadle.spawn(compute, 200_000) for _ in range(4)]))
        return elapsed, treadle.stats().preemptions

    ratios, preemptions = [], 0
    for _ in range(turns):
        sliced, count = treadle.run(work, carriers=1)
        whole, _ = treadle.run(work, carriers=1, quantum=None)
        ratios.append(sliced / whole)
        preemptions += count
    return {"value": statistics.median(ratios), "preemptions": preemptions}


@program()
def blocking(kit: Kit) -> Figures:
    return {"value": seconds(lambda: join_all([kit.spawn(time.sleep, 0.1) for _ in range(200)]))}


@program()
def hashing(kit: Kit, threads: int) -> Figures:
    """Hashes 1 GiB in all, in buffers of 16 MiB."""
    buffer = b"treadle!" * 2**21

    def digest() -> None:
        for _ in range(64 // threads):
            hashlib.sha256(buffer).digest()

    return {"value": seconds(lambda: join_all([kit.spawn(digest) for _ in range(threads)]))}


@program()
def uneven(kit: Kit) -> Figures:
    return {"value": seconds(lambda: join_all([kit.spawn(compute, 100_000 * size) for size in range(1, 17)]))}


@program()
def pairs(kit: Kit, count: int = 100, trips: int = 3000) -> Figures:
    import treadle

    elapsed = seconds(lambda: join_all([kit.spawn(rally, kit, trips) for _ in range(count)]))
    stats = treadle.stats()
    return {"value": 2 * count * trips / elapsed, "switches": stats.switches, "migrations": stats.migrations}


@program(carriers=1)
def guard_held(kit: Kit) -> Figures:
    """An OS thread on another core looks at the spinlock's word now and then, while two threads hand off."""
    from treadle.carrier.base import guard

    address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = address_in(("PyCapsule_GetPointer", ctypes.pythonapi))(guard.__pyx_capi__["word"], b"int")
    word, samples, done = ctypes.c_int.from_address(address), [], threading.Event()

    def sample() -> None:
        while not done.wait(50e-6):
            samples.append(word.value)

    threading.Thread(target=sample).start()
    each = hand_off(kit)
    done.set()
    share = sum(samples) / len(samples)
    return {"value": each * share, "percent of the time": 100 * share}
