"""Thousands of threads that wait under an extension's frames, or inside C, beside one that must wake on time."""

import ctypes
import time
from collections.abc import Callable

from .kits import Kit, join_all, program
from .meters import Figures, os_threads, seconds

WAIT = 0.5
NAP = 0.01


def beside_a_bystander(kit: Kit, wait: Callable[[], object], count: int, look: Callable[[], object]) -> Figures:
    """The time until `count` threads have all called `wait`, and the most that a bystander's nap ended late.

    The bystander calls `look` after each nap. Its clock never stops, so no delay can fall between two readings.
    """
    late, done, started = [], False, kit.semaphore(0)

    def stand_by() -> None:
        before = time.perf_counter()
        started.release()
        while not done:
            kit.sleep(NAP)
            look()
            now = time.perf_counter()
            late.append(now - before - NAP)
            before = now

    bystander = kit.spawn(stand_by)
    started.acquire()
    elapsed = seconds(lambda: join_all([kit.spawn(wait) for _ in range(count)]))
    done = True
    bystander.join()
    return {"value": elapsed, "ms late": max(late) * 1000}


@program()
def under_wrapt(kit: Kit, count: int = 2000) -> Figures:
    import wrapt
    import wrapt._wrappers

    @wrapt.decorator
    def traced(wrapped: Callable[..., object], instance: object, args: tuple, kwargs: dict) -> object:
        return wrapped(*args, **kwargs)

    @traced
    def wait() -> None:
        kit.sleep(WAIT)

    if not isinstance(wait, wrapt._wrappers.FunctionWrapper):
        raise RuntimeError("wrapt is not using its C extension: unset WRAPT_DISABLE_EXTENSIONS")
    threads: list[int] = []
    figures = beside_a_bystander(kit, wait, count, lambda: threads.append(os_threads()))
    return figures | {"OS threads": max(threads)}


@program()
def in_c(kit: Kit, count: int = 2000) -> Figures:
    """The call is libc's `usleep`. One that a signal cut short is counted as interrupted."""
    usleep, results = ctypes.CDLL(None).usleep, []
    figures = beside_a_bystander(kit, lambda: results.append(usleep(int(WAIT * 1e6))), count, lambda: None)
    return figures | {"interrupted": count - results.count(0)}
