"""The jobs on runloom, with one hub. It hands off through its channel, which is in C; its semaphore is not."""

from collections.abc import Callable
from functools import partial

import runloom

from .meters import Figures, nanoseconds_each


def cost(*bodies: Callable[[int], None]) -> Figures:
    def start(count: int) -> None:
        for body in bodies:
            runloom.fiber(partial(body, count))

    return {"value": nanoseconds_each(lambda count: runloom.run(1, partial(start, count))) / 2}


def yields(library: str) -> Figures:
    def take_turns(count: int) -> None:
        yield_now = runloom.yield_now
        for _ in range(count):
            yield_now()

    return cost(take_turns, take_turns)


def handoff(library: str) -> Figures:
    ping, pong = runloom.Chan(1), runloom.Chan(1)

    def serve(count: int) -> None:
        for _ in range(count):
            ping.send(None)
            pong.recv()

    def answer(count: int) -> None:
        for _ in range(count):
            ping.recv()
            pong.send(None)

    return cost(serve, answer)
