"""Scenarios for priorities, stopping, and the pool of carriers."""

from __future__ import annotations

from ...runtime.core.options import Policy, State
from ...runtime.diagnostics.stats import stats
from ...runtime.sched.waiting import sleep
from ...runtime.threads.thread import Thread, current, spawn
from ...sync import Event, Mutex, Semaphore
from ..load import Load, Worker, check, spin, wait_until
from .books import Permits, Tally, half

LOW, MIDDLE, HIGH, TOP = -20, 0, 20, 31


def stress_priorities(load: Load, threads: int = 16) -> None:
    """Urgent threads take the carriers from unsliced spinners, and waiters are served by priority, then age."""
    carriers = load.runtime.carriers
    beats = [0] * (carriers + 1)
    over = False

    def hog(me: Worker) -> None:
        while not over:
            beats[me.index] += 1

    current().priority = TOP
    me = load.worker()
    hogs = load.start(hog, len(beats), priority=LOW, policy=Policy.FIFO)
    for _ in me.rounds():
        _serve_in_order(me, threads)
        if stats().engine == "native":  # Where threads cannot move, two urgent ones may share a carrier.
            _take_every_carrier(carriers, beats, load.quantum)
    over = True
    load.join(hogs)


def _serve_in_order(me: Worker, threads: int) -> None:
    gate, served = Semaphore(0), Semaphore(0)
    order: list[Thread] = []

    def wait() -> None:
        gate.acquire()
        order.append(current())
        served.release()

    def enqueue() -> Thread:
        waiter = spawn(wait, priority=MIDDLE + me.random.randrange(4), policy=me.random.choice(list(Policy)))
        wait_until(lambda: waiter.wait_reason == "semaphore")
        me.count()
        return waiter

    waiters = [enqueue() for _ in range(threads)]
    for waiter in sorted(waiters, key=lambda waiter: -waiter.priority):
        gate.release()
        served.acquire()
        check(order[-1] is waiter, f"{order[-1]!r} was served before {waiter!r}")
        waiter.join()


def _take_every_carrier(carriers: int, beats: list[int], quantum: float) -> None:
    """While urgent threads hold every carrier, `beats`, which less urgent ones advance, must stand still."""
    arrived: list[None] = []
    finished: list[None] = []

    def occupy() -> None:
        arrived.append(None)
        while len(arrived) < carriers:
            pass
        before = sum(beats)
        spin(quantum * 2)
        # A spare, once it has been given a carrier's slot, may rightly run anything.
        check(sum(beats) == before or stats().handoffs, "a thread ran while more urgent ones held every carrier")
        finished.append(None)
        while len(finished) < carriers:
            pass

    for thread in [spawn(occupy, priority=HIGH, policy=Policy.FIFO) for _ in range(carriers)]:
        thread.join()


def stress_inversion(load: Load, threads: int = 4) -> None:
    """Along a chain of mutexes, owners inherit an urgent waiter's priority, outrun spinners, and give it back."""
    current().priority = TOP
    me = load.worker()
    for _ in me.rounds():
        _invert(me, me.random.randint(1, threads), load.runtime.carriers)


def _invert(me: Worker, length: int, carriers: int) -> None:
    mutexes = [Mutex() for _ in range(length)]
    holding, go = Semaphore(0), Event()
    served = False

    def own(index: int) -> None:
        with mutexes[index]:
            holding.release()
            go.wait()
            if index == 0:
                while current().effective_priority != HIGH:
                    pass
            else:
                with mutexes[index - 1]:
                    pass
        check(current().effective_priority == LOW, "a thread kept an inherited priority after it released the mutex")

    def hog() -> None:
        while not served:
            pass

    def need() -> None:
        nonlocal served
        with mutexes[-1]:
            served = True

    chain = [spawn(own, index, name=f"owner-{index}", priority=LOW) for index in range(length)]
    for _ in chain:
        holding.acquire()
        me.count()
    hogs = [spawn(hog, name="hog", priority=MIDDLE, policy=Policy.FIFO) for _ in range(carriers)]
    go.set()
    me.jitter()
    for thread in (spawn(need, name="urgent", priority=HIGH), *hogs, *chain):
        thread.join()


def stress_stop(load: Load, threads: int = 16) -> None:
    """A stopped thread, spinning or waiting, takes no step, and keeps a wake-up that comes meanwhile."""
    permits = Permits(threads)
    beats = [0] * half(threads)
    over = False

    def work(me: Worker) -> None:
        while not over:
            beats[me.index] += 1
            if me.index % 4:
                permits.use(me)

    def interfere(me: Worker) -> None:
        victim = victims[me.index]
        for _ in me.rounds():
            victim.stop()
            before = beats[me.index]
            me.jitter()
            check(victim.state is State.STOPPED, f"a stopped thread is {victim.state}")
            check(beats[me.index] == before, "a stopped thread ran")
            victim.resume()
            sleep(me.moment())

    victims = load.start(work, half(threads))
    load.run(interfere, len(victims))
    over = True
    load.join(victims)
    permits.verify()


def stress_resize(load: Load, threads: int = 32) -> None:
    """While carriers are added and retired, no thread is lost and locks still exclude."""
    permits, tally = Permits(threads), Tally()
    most = load.runtime.carriers * 2

    def contend(me: Worker) -> int:
        for _ in me.rounds():
            permits.use(me)
            with tally.mutex:
                tally.add(me)
        return me.operations

    workers = load.start(contend, threads)
    me = load.worker()
    while load.running:
        load.runtime.carriers = size = me.random.randint(1, most)
        check(load.runtime.carriers == size, "the pool does not have the size that it was given")
        sleep(me.moment() * 20)
    tally.verify(sum(load.join(workers)))
    permits.verify()
