"""Ways to put threads where a test of scheduling or synchronisation needs them."""

import contextlib
import functools
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass

import treadle
from support import PATIENCE, wait_until_blocked

BRIEF = 0.005  # A time-out that is meant to expire.


def green(test=None, /, **options):
    """Run a test as the first green thread, on as many carriers as its `carriers` fixture says if it has one."""
    if test is None:
        return functools.partial(green, **options)

    @functools.wraps(test)
    def run(*args, **fixtures):
        chosen = {"carriers": fixtures.get("carriers", 2)} | options
        treadle.run(functools.partial(test, *args, **fixtures), **chosen)

    return run


def one_carrier(quantum):
    """Like `green`, and with no spare: a carrier that the OS holds up at the wrong moment can lose its slot to one."""
    return green(carriers=1, max_carriers=1, quantum=quantum)


# With no time slices either, the order in which threads run is the scheduler's rules and nothing else.
in_order = one_carrier(quantum=None)


def blocked(fn, *args, **options):
    """Spawn a thread, and return it once it waits."""
    thread = treadle.spawn(fn, *args, **options)
    wait_until_blocked(thread)
    return thread


def join_all(threads):
    return [thread.join(PATIENCE) for thread in threads]


def elsewhere(fn, *args):
    """Call `fn` in another green thread."""
    return treadle.spawn(fn, *args).join(PATIENCE)


def linger(log):
    """Sleep until cancelled, and then block in cleaning up."""
    try:
        treadle.sleep(PATIENCE)
    except treadle.Cancelled:
        treadle.sleep(0.001)
        log.append("cleaned up")
        raise


def was_cancelled(thread):
    """Join `thread`, and say whether cancellation ended it."""
    try:
        thread.join(PATIENCE)
    except treadle.ThreadCancelled:
        return True
    return False


def cancellation_pending():
    """Take the caller's pending cancellation, and say whether there was one."""
    try:
        treadle.checkpoint()
    except treadle.Cancelled:
        return True
    return False


class Actor:
    """A call in a thread of one of the `KINDS`. `thread` is what Treadle knows it as."""

    KINDS = ("green", "bound", "os")

    def __init__(self, kind, fn, *args):
        self._outcome = Future()
        self._done = treadle.Semaphore(0)
        if kind == "os":
            adopted = treadle.Semaphore(0)
            self._runner = threading.Thread(target=self._adopt, args=(adopted, fn, args), daemon=True)
            self._runner.start()
            assert adopted.acquire(timeout=PATIENCE)
        else:
            self._runner = self.thread = treadle.spawn(self._call, fn, args, bound=kind == "bound")

    def _adopt(self, adopted, fn, args):
        self.thread = treadle.current()
        adopted.release()
        self._call(fn, args)

    def _call(self, fn, args):
        try:
            self._outcome.set_result(fn(*args))
        except BaseException as error:
            self._outcome.set_exception(error)
        self._done.release()

    def result(self):
        assert self._done.acquire(timeout=PATIENCE), f"{self.thread} never finished"
        self._runner.join(PATIENCE)
        return self._outcome.result()


@dataclass
class Wait:
    """Something to wait for. Its maker holds whatever keeps it from happening, so the maker calls `wake`."""

    reason: str
    wait: Callable  # wait(timeout) returns True if it was woken and False if the time ran out
    wake: Callable  # lets one wait succeed


def unless_timed_out(call):
    def wait(timeout):
        try:
            call(timeout)
        except TimeoutError:
            return False
        return True

    return wait


def semaphore_wait():
    semaphore = treadle.Semaphore(0)
    return Wait("semaphore", lambda timeout: semaphore.acquire(timeout=timeout), semaphore.release)


def mutex_wait():
    mutex = treadle.Mutex()
    mutex.acquire()

    def wait(timeout):
        if taken := mutex.acquire(timeout=timeout):
            mutex.release()
        return taken

    return Wait("mutex", wait, mutex.release)


def condition_wait():
    condition = treadle.Condition()

    def wait(timeout):
        with condition:
            return condition.wait(timeout)

    def wake():
        with condition:
            condition.notify()

    return Wait("condition", wait, wake)


def event_wait():
    event = treadle.Event()
    return Wait("event", event.wait, event.set)


def barrier_wait():
    barrier = treadle.Barrier(2)

    def wait(timeout):
        try:
            return barrier.wait(timeout) in (0, 1)
        except threading.BrokenBarrierError:
            return False

    return Wait("barrier", wait, lambda: barrier.n_waiting and barrier.wait(PATIENCE))


def rwlock_wait(held, wanted):
    lock, holding = treadle.RWLock(), contextlib.ExitStack()
    holding.enter_context(getattr(lock, held)())

    def enter(timeout):
        with getattr(lock, wanted)(timeout):
            pass

    return Wait("rwlock", unless_timed_out(enter), holding.close)


def send_wait():
    channel = treadle.Channel(1)
    channel.send("first")
    return Wait("send", unless_timed_out(lambda timeout: channel.send("second", timeout)), channel.receive)


def receive_wait():
    channel = treadle.Channel(1)
    return Wait("receive", unless_timed_out(channel.receive), lambda: channel.send("item"))


def select_wait():
    quiet, channel = treadle.Channel(), treadle.Channel(1)
    wait = unless_timed_out(lambda timeout: treadle.select(quiet.receiving(), channel.receiving(), timeout=timeout))
    return Wait("select", wait, lambda: channel.send("item"))


def join_wait():
    gate = treadle.Semaphore(0)
    return Wait("join", unless_timed_out(treadle.spawn(gate.acquire).join), gate.release)


def park_wait():
    lock, parked = treadle.SpinLock(), []

    def wait(timeout):
        with lock:
            parked.append(treadle.current())
            return treadle.park(lock, timeout)

    def wake():
        with lock:
            for thread in parked:
                thread.unpark()

    return Wait("park", wait, wake)


WAITS = {
    "semaphore": semaphore_wait,
    "mutex": mutex_wait,
    "condition": condition_wait,
    "event": event_wait,
    "barrier": barrier_wait,
    "reading": functools.partial(rwlock_wait, "writing", "reading"),
    "writing": functools.partial(rwlock_wait, "reading", "writing"),
    "send": send_wait,
    "receive": receive_wait,
    "select": select_wait,
    "join": join_wait,
    "park": park_wait,
}
