"""Scenarios for the making and ending of threads in great numbers."""

from __future__ import annotations

from ...runtime.core.options import State
from ...runtime.diagnostics.stats import stats
from ...runtime.errors import ThreadCancelled
from ...runtime.sched.waiting import sleep, yield_now
from ...runtime.threads.thread import current, exit, spawn
from ...sync import Semaphore, SpinLock
from .. import memory
from ..load import Load, Worker, check, spin, wait_until

MILLION = 1_000_000
BATCH = 100_000  # threads woken by one call
BYTES_PER_THREAD = {"native": 10 * 1024, "greenlet": 32 * 1024}  # Generous, to leave room for the rest of the machine.


def stress_churn(load: Load, threads: int = 16) -> None:
    """Threads that return, raise, exit, detach or are cancelled each end once, with their own outcome."""

    def breed(me: Worker) -> None:
        for _ in me.rounds():
            me.random.choice((_returns, _returns, _raises, _exits, _detaches, _is_cancelled))(me, object())
            if me.random.random() < 0.01:
                spawn(spin, load.quantum * 3).join()

    load.run(breed, threads)
    wait_until(lambda: stats().threads == 1)


def _returns(me: Worker, token: object) -> None:
    def branch(depth: int) -> object:
        yield_now()
        return spawn(branch, depth - 1).join() if depth else token

    thread = spawn(branch, me.random.randrange(4), stack_size=me.random.choice((2**18, 2**20)))
    second_joiner = spawn(thread.join)
    check(thread.join() is token and second_joiner.join() is token, "a join returned another thread's value")
    check(thread.state is State.ZOMBIE, f"a joined thread is {thread.state}")


def _raises(me: Worker, token: object) -> None:
    def fail() -> None:
        raise LookupError(token)

    thread = spawn(fail)
    me.jitter()
    try:
        thread.join()
    except LookupError as error:
        check(error.args == (token,), "a join raised another thread's exception")
    else:
        raise AssertionError("a join hid the thread's exception")


def _exits(me: Worker, token: object) -> None:
    check(spawn(exit, token).join() is token, "a join did not return the value given to exit")


def _detaches(me: Worker, token: object) -> None:
    ran = Semaphore(0)
    spawn(ran.release).detach()
    ran.acquire()


def _is_cancelled(me: Worker, token: object) -> None:
    thread = spawn(sleep, 3600)
    me.jitter()
    thread.cancel()
    try:
        thread.join()
    except ThreadCancelled:
        return
    raise AssertionError("a cancelled thread returned normally")


def stress_million(load: Load, threads: int | None = None) -> None:
    """A million threads are parked at once, and each wakes with its own value. Runs once, however long it takes."""
    load.may_overrun = True
    count = _as_many_as_fit(load) if threads is None else threads
    gate, arrived = Semaphore(0), Semaphore(0)
    me = load.worker()
    crowd = load.worker(1)  # shows progress while the one thread that is awaited is far back in the queue
    counting = SpinLock()

    def wait(index: int) -> int:
        with counting:
            crowd.count()
        arrived.release()
        gate.acquire()
        with counting:
            crowd.count()
        return index

    parked = []
    for index in range(count):
        parked.append(spawn(wait, index))
        me.count()
    for thread in parked:
        arrived.acquire()
        while thread.wait_reason != "semaphore":
            yield_now()
        me.count()
    check(stats().threads > count, f"{count:,} threads are parked, but the runtime counts {stats().threads:,}")
    current().priority = 1  # or it would wait, counting nothing, behind all that it has woken
    for woken in range(0, count, BATCH):
        gate.release(min(BATCH, count - woken))
        me.count()
    for index, thread in enumerate(parked):
        check(thread.join() == index, "a thread woke with another's value")
        me.count()
    check(gate.value == 0, f"{gate.value} permits were left over")
    load.note(f"{count:,} threads were parked at once")


def _as_many_as_fit(load: Load) -> int:
    available = memory.available()
    fit = MILLION // 10 if available is None else available // BYTES_PER_THREAD[stats().engine]
    if fit < MILLION:
        load.note(f"there may not be memory for a million threads; `--threads {MILLION}` tries anyway")
    return max(1, min(fit, MILLION))
