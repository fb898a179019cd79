"""The jobs as coroutines, for asyncio's own loop and for uvloop."""

import asyncio
import itertools
import statistics
import time
from collections.abc import Callable, Coroutine
from typing import Any

from .meters import Figures, memory_kib, nanoseconds_each
from .switching import BATCH, RING


def runner(library: str) -> asyncio.Runner:
    if library == "uvloop":
        import uvloop

        return asyncio.Runner(loop_factory=uvloop.new_event_loop)
    return asyncio.Runner()


def cost(library: str, repeat: Callable[[int], Coroutine[Any, Any, None]]) -> float:
    with runner(library) as loop:
        return nanoseconds_each(lambda count: loop.run(repeat(count)))


def yields(library: str) -> Figures:
    async def take_turns(count: int) -> None:
        for _ in range(count):
            await asyncio.sleep(0)

    async def repeat(count: int) -> None:
        await asyncio.gather(take_turns(count), take_turns(count))

    return {"value": cost(library, repeat) / 2}


def handoff(library: str) -> Figures:
    ping, pong = asyncio.Semaphore(0), asyncio.Semaphore(0)

    async def serve(count: int) -> None:
        for _ in range(count):
            ping.release()
            await pong.acquire()

    async def answer(count: int) -> None:
        for _ in range(count):
            await ping.acquire()
            pong.release()

    async def repeat(count: int) -> None:
        await asyncio.gather(serve(count), answer(count))

    return {"value": cost(library, repeat) / 2}


def ring(library: str, laps: int = 5) -> Figures:
    gates = [asyncio.Semaphore(0) for _ in range(RING + 1)]

    async def relay(own: asyncio.Semaphore, following: asyncio.Semaphore) -> None:
        for _ in range(laps + 2):
            await own.acquire()
            following.release()

    async def lap() -> float:
        start = time.perf_counter()
        gates[0].release()
        await gates[-1].acquire()
        return time.perf_counter() - start

    async def main() -> Figures:
        tasks = [asyncio.create_task(relay(*neighbours)) for neighbours in itertools.pairwise(gates)]
        times = [await lap() for _ in range(laps + 2)]
        await asyncio.wait(tasks)
        return {"value": statistics.mean(times[1:-1]) / RING * 1e9}

    with runner(library) as loop:
        return loop.run(main())


def channel(library: str) -> Figures:
    there: asyncio.Queue[int] = asyncio.Queue()
    back: asyncio.Queue[int] = asyncio.Queue()

    async def echo(count: int) -> None:
        for _ in range(count):
            back.put_nowait(await there.get())

    async def repeat(count: int) -> None:
        partner = asyncio.create_task(echo(count))
        for number in range(count):
            there.put_nowait(number)
            await back.get()
        await partner

    return {"value": cost(library, repeat)}


def spawn(library: str) -> Figures:
    async def nothing() -> None:
        pass

    async def repeat(count: int) -> None:
        for _ in range(count):
            for task in [asyncio.create_task(nothing()) for _ in range(BATCH)]:
                await task

    return {"value": cost(library, repeat) / BATCH}


def mutex(library: str) -> Figures:
    async def repeat(count: int) -> None:
        lock = asyncio.Lock()
        for _ in range(count):
            async with lock:
                pass

    return {"value": cost(library, repeat)}


def parked(library: str, count: int) -> Figures:
    async def main() -> Figures:
        gate = asyncio.Event()
        before = memory_kib()
        tasks = [asyncio.create_task(gate.wait()) for _ in range(count)]
        await asyncio.sleep(0)
        used = memory_kib() - before
        gate.set()
        await asyncio.wait(tasks)
        return {"value": used / count, "threads": count}

    with runner(library) as loop:
        return loop.run(main())
