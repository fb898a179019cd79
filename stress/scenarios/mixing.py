"""Scenarios that mix kinds of thread, and kinds of interference."""

from __future__ import annotations

import ctypes
import threading
import time
from contextlib import suppress

from ...runtime.core.options import Policy
from ...runtime.diagnostics.stats import stats
from ...runtime.errors import Cancelled
from ...runtime.sched.waiting import sleep
from ...runtime.threads.scopes import no_preempt, timeout
from ...runtime.threads.thread import current, spawn
from ...sync import Channel, Mutex, Semaphore
from ..load import Load, Worker, check
from .books import Permits, Receipts, Room, Tally, reconcile
from .cancellation import Maze


def stress_os_threads(load: Load, threads: int = 24) -> None:
    """Green, bound and plain OS threads share primitives and a threading.Lock, and block in unpatched calls."""
    permits, tally, channel = Permits(threads), Tally(), Channel()
    lock, room = threading.Lock() if stats().engine == "native" else Mutex(), Room(1, "the threading.Lock")
    if isinstance(lock, Mutex):
        load.note("a Mutex stood in for the threading.Lock, which parks a thread only on the native engine")
    sent: list[Receipts] = []

    def mix(me: Worker) -> None:
        receipts = Receipts()
        for number in me.rounds():
            permits.use(me)
            with tally.mutex:
                tally.add(me)
            with lock, room:
                me.jitter()
            channel.send((id(me), number))
            receipts.add((id(me), number))
            if me.random.random() < 0.05:
                check(spawn(abs, -number).join() == number, "a join returned another thread's value")
            if me.random.random() < 0.01:
                time.sleep(me.moment() * 20)  # Blocks the carrier, whose slot goes to a spare.
        sent.append(receipts)

    def collect(me: Worker) -> Receipts:
        received = Receipts()
        for item in channel:
            received.add(item)
        return received

    each = min(max(1, threads // 6), 16)
    collectors = load.start(collect) + load.start(collect, name="bound-collect", bound=True)
    plain = [threading.Thread(target=mix, args=(load.worker(),), name=f"plain-{index}") for index in range(each)]
    for thread in plain:
        thread.start()
    load.join(load.start(mix, each, name="bound", bound=True) + load.start(mix, max(1, threads - 2 * each)))
    for thread in plain:
        thread.join()
    channel.close()
    reconcile(sent, load.join(collectors))
    tally.verify(load.operations)
    permits.verify()


def stress_mayhem(load: Load, threads: int = 24) -> None:
    """Locks stay whole while threads, some in C callbacks, are cancelled, stopped and reprioritised all at once."""
    maze = Maze(threads)
    started = Semaphore(0)
    over = False

    def step(me: Worker) -> None:
        with suppress(Cancelled, TimeoutError), timeout(me.random.choice((None, me.moment()))):
            maze.walk(me)
        me.count()

    def masked_step(me: Worker) -> None:
        with no_preempt():
            step(me)

    def pinned_step(me: Worker) -> None:
        ctypes.CFUNCTYPE(None)(lambda: step(me))()  # Below a foreign frame, the thread cannot leave its carrier.

    def wander(me: Worker) -> None:
        started.release()
        while not over:
            me.random.choice((step, step, step, masked_step, pinned_step))(me)

    def meddle(me: Worker) -> None:
        while load.running:
            victim = me.random.choice(victims)
            victim.priority = me.random.randint(-2, 2)
            victim.policy = me.random.choice(list(Policy))
            me.random.choice(victims).cancel()
            with suppress(TimeoutError):
                victim.stop(me.moment())
            sleep(me.moment())
            victim.resume()
            if me.random.random() < 0.02:
                load.runtime.carriers = me.random.randint(1, most)

    current().priority = 10
    most = load.runtime.carriers + 1
    victims = load.start(wander, threads) + load.start(wander, 2, name="bound", bound=True)
    for _ in victims:
        started.acquire()
    load.run(meddle, 3, priority=10)
    over = True
    load.join(victims)
    maze.verify()
