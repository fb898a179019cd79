"""Which waiters a release of one of `threading`'s locks wakes."""

import threading
import time

import pytest
import treadle
from support import PATIENCE, spin_for, spin_until, wait_until, wait_until_blocked

pytestmark = pytest.mark.native
each_lock = pytest.mark.parametrize("kind", [threading.Lock, threading.RLock], ids=["Lock", "RLock"])


def parked(fn, *args):
    wait_until_blocked(thread := treadle.spawn(fn, *args, daemon=True))
    return thread


def pass_through(lock):
    with lock:
        return True


@pytest.mark.parametrize("pause", [0, 0.0002], ids=["busy", "quiet"])
@each_lock
def test_only_a_busy_lock_leaves_most_waiters_asleep_until_the_first_has_tried(kind, pause):
    lock = kind()

    def main():
        with lock:
            waiters = [parked(pass_through, lock) for _ in range(100)]
        for _ in waiters:
            spin_for(pause)
            pass_through(lock)
        awake = sum(waiter.state is treadle.State.RUNNABLE for waiter in waiters)
        assert all(waiter.join(PATIENCE) for waiter in waiters)
        return awake

    awake = treadle.run(main, carriers=1, max_carriers=1, quantum=None)
    assert awake == 100 if pause else awake < 50


def test_a_lock_that_is_released_for_a_waiter_that_has_just_taken_it_wakes_the_next(carriers):
    lock, passed = threading.Lock(), []
    lock.acquire()
    with treadle.Runtime(carriers=carriers):
        waiters = [parked(lambda: passed.append(lock.acquire())) for _ in range(200)]
        for _ in waiters:
            spin_until(lock.locked)
            lock.release()
        wait_until(lambda: len(passed) == len(waiters))


@pytest.mark.parametrize("releases", [1, 2])
@pytest.mark.parametrize("hold_back", [treadle.Thread.stop, lambda thread: setattr(thread, "priority", -5)])
@each_lock
def test_the_next_waiter_gets_the_lock_if_the_woken_one_is_held_back(kind, releases, hold_back):
    lock = kind()

    def main():
        with lock:
            first, second = parked(pass_through, lock), parked(pass_through, lock)
        for _ in range(releases - 1):
            pass_through(lock)
        hold_back(first)
        deadline = time.monotonic() + PATIENCE
        while second.is_alive():  # this never lets a less urgent thread run
            assert time.monotonic() < deadline
            treadle.yield_now()
        assert first.is_alive()
        first.resume()

    treadle.run(main, carriers=1, max_carriers=1, quantum=None)
