"""Scenarios for the interpreter's own state: what belongs to each thread, and the garbage collector."""

from __future__ import annotations

import contextvars
import decimal
import gc
import sys
import threading
import time
import weakref
from collections.abc import Callable

from ...runtime.diagnostics.stats import stats
from ...runtime.sched.waiting import sleep
from ...runtime.threads.thread import current
from ...sync import Mutex, Semaphore
from ..load import MOMENT, Load, Worker, check, spin

BATCH = 20
BACKLOG = 2000
LAST_LOOK = 2.0  # the greenlet engine's monitor holds the frames that it is looking at, even if they end meanwhile


def stress_migration(load: Load, threads: int = 64) -> None:
    """A thread that is preempted and moved keeps its identity, locals, context, exception and C frames."""
    variable: contextvars.ContextVar[object] = contextvars.ContextVar("variable")
    local = threading.local()
    has_locals = stats().engine == "native"  # on the greenlet engine they are the carrier's

    def travel(me: Worker) -> int:
        identity = (current(), threading.current_thread(), threading.get_ident())
        lock = threading.RLock()
        moves = 0

        def look() -> None:
            nonlocal moves
            carrier = threading.get_native_id()
            spin(load.quantum * me.random.random())
            me.jitter()
            moves += threading.get_native_id() != carrier
            check((current(), threading.current_thread(), threading.get_ident()) == identity, "its identity changed")
            check(variable.get() is mark, "a thread saw another's context variable")
            check(local.mark is mark or not has_locals, "a thread saw another's threading.local")
            check(decimal.getcontext().prec == precision, "a thread saw another's decimal context")
            check(sys.exception() is mark, "a thread saw another's exception")

        for number in me.rounds():
            local.mark = mark = LookupError(me.index, number)
            variable.set(mark)
            decimal.getcontext().prec = precision = me.random.randint(1, 999)
            try:
                raise mark
            except LookupError:
                with lock:  # Releasing raises unless the lock still knows its owner.
                    depth = me.random.randrange(12)
                    check(_descend(depth, look) == depth, "a value held in a C frame changed")
        return moves

    if not sum(load.run(travel, threads)):
        load.note("no thread moved: that takes the native engine, several carriers, and more threads than carriers")


def _descend(depth: int, bottom: Callable[[], None]) -> int:
    """Call `bottom` below `depth` levels of C frames and generators, and return `depth`."""
    if depth == 0:
        bottom()
        return 0
    if depth % 2:
        return sum(_descend(below, bottom) + 1 for below in [depth - 1])
    return 1 + max(map(_descend, [depth - 1], [bottom]))


class Knot:
    """A cycle, which only the collector can free. Its finalizer wakes a thread; a slow one also takes a lock."""

    def __init__(self, freed: Semaphore, mutex: Mutex, delay: float) -> None:
        self.itself = self
        self._freed = freed
        self._mutex = mutex
        self._delay = delay

    def __del__(self) -> None:
        # Where threads cannot move, a collector that waited would block the carrier that the owner may need.
        if self._delay and self._mutex.acquire(blocking=stats().engine == "native"):
            spin(self._delay)
            self._mutex.release()
        self._freed.release()


def stress_gc(load: Load, threads: int = 32) -> None:
    """Garbage is finalized once, by finalizers that take a lock; what a waiting thread holds is never collected."""
    freed, mutex = Semaphore(0), Mutex(recursive=True)
    counted = 0

    def litter(me: Worker) -> None:
        for _ in me.rounds():
            kept = Knot(freed, mutex, 0)
            alive = weakref.ref(kept)
            for _ in range(BATCH - 1):
                Knot(freed, mutex, load.quantum if me.random.random() < 0.005 else 0)
                me.jitter()
            with mutex:
                me.jitter()
            if me.random.random() < 0.02:
                gc.collect(me.random.choice((0, 0, 1, 2)))
            while load.running and load.operations * BATCH - counted - freed.value > BACKLOG:
                gc.collect()  # Only one thread at a time collects, and the others must not outrun it.
                sleep(me.moment() * 10)
            check(alive() is kept and kept.itself is kept, "an object was collected while a thread held it")

    def tally(me: Worker) -> None:
        nonlocal counted
        while load.running:
            counted += freed.acquire(timeout=me.moment() * 20)

    load.join(load.start(tally) + load.start(litter, threads))
    made, patience = load.operations * BATCH, time.monotonic() + LAST_LOOK
    _collect()
    while counted + freed.value < made and stats().engine == "greenlet" and time.monotonic() < patience:
        sleep(MOMENT)
        _collect()
    finalized = counted + freed.value
    check(finalized == made, f"{made} objects became garbage and {finalized} were finalized")


def _collect() -> None:
    """`gc.collect`, which does nothing while another thread is collecting, until it has had its turn."""
    before = gc.get_stats()[2]["collections"]
    while gc.get_stats()[2]["collections"] < before + 2:  # The first may have begun before this call.
        gc.collect()
        sleep(0.001)
