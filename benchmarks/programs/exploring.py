"""The speed of the schedule explorer."""

import treadle
from treadle.stress import explore

from .meters import Figures, seconds


def bounded_buffer() -> None:
    """Two producers and a consumer share a buffer of one slot."""
    slots, items, mutex = treadle.Semaphore(1), treadle.Semaphore(0), treadle.Mutex()
    buffer: list[int] = []

    def produce(item: int) -> None:
        slots.acquire()
        with mutex:
            buffer.append(item)
        items.release()

    def consume() -> int:
        total = 0
        for _ in range(2):
            items.acquire()
            with mutex:
                total += buffer.pop()
            slots.release()
        return total

    producers = [treadle.spawn(produce, item) for item in (1, 2)]
    assert treadle.spawn(consume).join() == 3
    for producer in producers:
        producer.join()


def schedules(library: str, runs: int = 2000) -> Figures:
    return {"value": runs / seconds(lambda: explore(bounded_buffer, runs=runs, seed=0))}
