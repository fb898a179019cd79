"""The scenario in which green threads meet the operating system's."""

from __future__ import annotations

import threading
import time

from ...runtime.thread import spawn
from ...sync import Channel
from ..load import Load, Worker, check
from .books import Permits, Receipts, Room, Tally, reconcile


def stress_os_threads(load: Load, threads: int = 24) -> None:
    """Green, bound and plain OS threads share primitives and a threading.Lock, and block in unpatched calls."""
    permits, tally, channel = Permits(threads), Tally(), Channel()
    lock, room = threading.Lock(), Room(1, "the threading.Lock")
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
                time.sleep(me.moment() * 20)  # Blocks the carrier, whose place goes to a spare.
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
