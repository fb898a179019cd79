"""The cost of the basic operations, on one carrier so that every switch is a real one."""

import itertools
import random
import statistics
from typing import Any

from .kits import Crowd, Kit, join_all, program
from .meters import Figures, nanoseconds_each, seconds

BATCH = 1000
RING = 100_000


@program(carriers=1)
def yields(kit: Kit, parked: int = 0) -> Figures:
    def take_turns(count: int) -> None:
        yield_now = kit.yield_now
        for _ in range(count):
            yield_now()

    with Crowd(kit, parked):
        return {"value": nanoseconds_each(lambda count: join_all([kit.spawn(take_turns, count) for _ in "ab"])) / 2}


@program(carriers=1)
def handoff(kit: Kit) -> Figures:
    return {"value": hand_off(kit)}


def hand_off(kit: Kit) -> float:
    ping, pong = kit.semaphore(0), kit.semaphore(0)

    def serve(count: int) -> None:
        for _ in range(count):
            ping.release()
            pong.acquire()

    def answer(count: int) -> None:
        for _ in range(count):
            ping.acquire()
            pong.release()

    return nanoseconds_each(lambda count: join_all([kit.spawn(serve, count), kit.spawn(answer, count)])) / 2


@program(carriers=1)
def ring(kit: Kit, laps: int = 5) -> Figures:
    """One permit goes round. The first lap starts the threads and the last ends them, so neither is timed."""
    gates = [kit.semaphore(0) for _ in range(RING + 1)]

    def relay(own: Any, following: Any) -> None:
        for _ in range(laps + 2):
            own.acquire()
            following.release()

    def lap() -> None:
        gates[0].release()
        gates[-1].acquire()

    threads = [kit.spawn(relay, *neighbours) for neighbours in itertools.pairwise(gates)]
    times = [seconds(lap) for _ in range(laps + 2)]
    join_all(threads)
    return {"value": statistics.mean(times[1:-1]) / RING * 1e9}


def rally(kit: Kit, count: int) -> None:
    """Sends `count` messages to a new thread, and waits for each to come back."""
    (ask, asked), (answer, answered) = kit.channel(), kit.channel()

    def echo() -> None:
        for _ in range(count):
            answer(asked())

    partner = kit.spawn(echo)
    for number in range(count):
        ask(number)
        answered()
    partner.join()


@program(carriers=1)
def channel(kit: Kit) -> Figures:
    return {"value": nanoseconds_each(lambda count: rally(kit, count))}


@program(carriers=1)
def spawn(kit: Kit) -> Figures:
    def nothing() -> None:
        pass

    def batches(count: int) -> None:
        for _ in range(count):
            join_all([kit.spawn(nothing) for _ in range(BATCH)])

    return {"value": nanoseconds_each(batches) / BATCH}


@program(carriers=1)
def mutex(kit: Kit) -> Figures:
    def enter(count: int) -> None:
        lock = kit.mutex()
        for _ in range(count):
            with lock:
                pass

    return {"value": nanoseconds_each(enter)}


@program(carriers=1)
def timers(kit: Kit, count: int) -> Figures:
    """`count` threads each wait with a distant time-out of their own, and are released before it."""
    passes = 300_000 // count
    arrived = kit.semaphore(0)
    gates = [kit.semaphore(0), kit.semaphore(0)]  # used in turn, so that no thread can take two permits of one pass
    chance = random.Random(0)

    def wait(timeout: float) -> None:
        for number in range(passes + 1):
            arrived.release()
            gates[number % 2].acquire(timeout=timeout)

    def gather() -> None:
        for _ in range(count):
            arrived.acquire()

    def cycle() -> None:
        for number in range(passes):
            gates[number % 2].release(count)
            gather()

    threads = [kit.spawn(wait, chance.uniform(1000, 2000)) for _ in range(count)]
    gather()
    elapsed = seconds(cycle)
    gates[passes % 2].release(count)
    join_all(threads)
    return {"value": elapsed / (passes * count) * 1e9}
