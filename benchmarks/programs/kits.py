"""One set of names over each library of blocking threads, so that a job is written once for all of them.

The names are bound straight to the library's own callables wherever it has one: no wrapper is timed.
"""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .meters import Figures


@dataclass(frozen=True)
class Kit:
    run: Callable[..., Any]  # run(main, **options): they are Treadle's, and runloom takes notice of `carriers`
    spawn: Callable[..., Any]  # returns something with join()
    yield_now: Callable[[], object]
    sleep: Callable[[float], object]
    semaphore: Callable[[int], Any]
    mutex: Callable[[], Any]
    channel: Callable[..., tuple[Callable[[Any], object], Callable[[], Any]]]  # returns (send, receive)
    patch: Callable[[], object] | None = None  # a kit that has this takes part in the scaling jobs


def treadle_kit() -> Kit:
    import treadle

    def run(main: Callable[[], Any], **options: Any) -> Any:
        result = treadle.run(main, **options)
        engine = treadle.stats().engine
        if engine != os.environ.get("TREADLE_ENGINE", engine):
            raise RuntimeError(f"TREADLE_ENGINE was ignored: this ran on the {engine} engine")
        return result

    def channel(capacity: int = 0) -> Any:
        made: Any = treadle.Channel(capacity)
        return made.send, made.receive

    primitives = treadle.Semaphore, treadle.Mutex, channel
    return Kit(run, treadle.spawn, treadle.yield_now, treadle.sleep, *primitives, treadle.patch)


def gevent_kit() -> Kit:
    import gevent
    import gevent.lock
    import gevent.queue

    def run(main: Callable[[], Any], **options: Any) -> Any:
        return gevent.spawn(main).get()

    def channel() -> Any:
        made = gevent.queue.Queue()
        return made.put, made.get

    lock = gevent.lock
    return Kit(run, gevent.spawn, gevent.sleep, gevent.sleep, lock.Semaphore, lock.BoundedSemaphore, channel)


def threading_kit() -> Kit:
    import queue
    import threading
    import time

    def run(main: Callable[[], Any], **options: Any) -> Any:
        return main()

    def spawn(target: Callable[..., object], *args: object) -> threading.Thread:
        thread = threading.Thread(target=target, args=args, daemon=True)
        thread.start()
        return thread

    def channel() -> Any:
        made: queue.SimpleQueue[object] = queue.SimpleQueue()
        return made.put, made.get

    return Kit(run, spawn, functools.partial(time.sleep, 0), time.sleep, threading.Semaphore, threading.Lock, channel)


def runloom_kit() -> Kit:
    """Its fibers cannot be joined and its semaphore is in Python, so both are made from its channel, which is in C."""
    import runloom
    import runloom.monkey
    import runloom_c

    class Fiber:
        def __init__(self, target: Callable[..., object], *args: object) -> None:
            outcome = runloom.Chan(1)
            self.join = outcome.__next__
            runloom.fiber(lambda: outcome.send(target(*args)))

    class Semaphore:
        def __init__(self, value: int) -> None:
            self.permits = runloom.Chan(1)
            self.acquire, self.release = self.permits.recv, functools.partial(self.permits.send, None)
            for _ in range(value):
                self.release()

        @property
        def value(self) -> int:
            return len(self.permits)

    def run(main: Callable[[], Any], carriers: int = 1, **options: Any) -> Any:
        results = []
        runloom.run(carriers, lambda: results.append(main()))
        if not results:
            raise RuntimeError("the first fiber did not return")
        return results[0]

    def channel(capacity: int = 0) -> Any:
        made = runloom.Chan(capacity)
        return made.send, made.__next__

    return Kit(run, Fiber, runloom.yield_now, runloom.sleep, Semaphore, runloom_c.Mutex, channel, runloom.monkey.patch)


KITS = {"treadle": treadle_kit, "gevent": gevent_kit, "threading": threading_kit, "runloom": runloom_kit}


def program(**defaults: Any) -> Callable[[Callable[..., Figures]], Callable[..., Figures]]:
    """Makes `job(kit, **arguments)` a program that runs as a library's first thread.

    `defaults` are options of Treadle's runtime, and the program's `runtime` argument overrides them.
    """

    def decorate(job: Callable[..., Figures]) -> Callable[..., Figures]:
        @functools.wraps(job)
        def start(library: str, runtime: dict[str, Any] | None = None, **arguments: Any) -> Figures:
            kit = KITS[library]()
            figures: Figures = kit.run(functools.partial(job, kit, **arguments), **defaults | (runtime or {}))
            return figures

        return start

    return decorate


def join_all(threads: list[Any]) -> None:
    for thread in threads:
        thread.join()


class Crowd:
    """A context in which `size` threads are parked on a semaphore. Leaving it ends them."""

    def __init__(self, kit: Kit, size: int) -> None:
        self.kit = kit
        self.size = size
        self.gate = kit.semaphore(0)
        self.arrived = kit.semaphore(0)
        self.threads: list[Any] = []

    def __enter__(self) -> None:
        wait = self.wait
        self.threads = [self.kit.spawn(wait) for _ in range(self.size)]
        for _ in range(self.size):
            self.arrived.acquire()

    def wait(self) -> None:
        self.arrived.release()
        self.gate.acquire()

    def __exit__(self, *exception: object) -> None:
        for _ in range(self.size):
            self.gate.release()
        join_all(self.threads)
        self.threads = []
