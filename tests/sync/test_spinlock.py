"""`SpinLock`, `park` and `unpark`: the parts for writing a primitive."""

import collections

import pytest
import treadle
from staging import BRIEF, Actor, blocked, elsewhere, green, in_order, one_carrier, was_cancelled
from support import PATIENCE, spin_for


class HandmadeSemaphore:
    def __init__(self, value):
        self.lock, self.value, self.parked = treadle.SpinLock(), value, collections.deque()

    def down(self):
        with self.lock:
            if self.value:
                self.value -= 1
            else:
                self.parked.append(treadle.current())
                assert treadle.park(self.lock, PATIENCE), "a wake-up was lost"

    def up(self):
        with self.lock:
            if self.parked:
                self.parked.popleft().unpark()
            else:
                self.value += 1


def park_on(lock, timeout=None):
    with lock:
        return treadle.park(lock, timeout)


def pass_through(lock):
    with lock:
        return True


@green(quantum=0.0002)
def test_a_semaphore_built_from_them_excludes_and_loses_no_wake_up(carriers):
    def work():
        for _ in range(40):
            semaphore.down()
            before = total[0]
            treadle.yield_now()
            total[0] = before + 1
            semaphore.up()

    semaphore, total = HandmadeSemaphore(1), [0]
    for actor in [Actor(kind, work) for kind in ("green", "green", "green", "bound", "os")]:
        actor.result()
    assert (total, semaphore.value) == ([200], 1)


@one_carrier(quantum=0.0005)
def test_holding_it_masks_slices_and_urgent_threads():
    log = []
    with treadle.SpinLock():
        treadle.spawn(log.append, "urgent", priority=1)
        spin_for(BRIEF)
        log.append("held")
    assert log == ["held", "urgent"]


@in_order
def test_an_early_unpark_is_not_remembered():
    treadle.current().unpark()
    assert park_on(treadle.SpinLock(), BRIEF) is False


@in_order
def test_unpark_does_not_end_another_kind_of_wait():
    gate = treadle.Semaphore(0)
    thread = blocked(gate.acquire)
    thread.unpark()
    assert thread.state is treadle.State.SLEEPING
    gate.release()


@in_order
def test_after_park_the_lock_is_free_and_interrupts_are_unmasked():
    lock, log = treadle.SpinLock(), []
    park_on(lock, 0.001)
    treadle.spawn(log.append, "urgent", priority=1)
    assert log == ["urgent"]
    thread = blocked(park_on, lock)
    assert pass_through(lock)
    thread.cancel()
    assert was_cancelled(thread)
    assert pass_through(lock)


@green
def test_misuse_is_an_error_that_changes_nothing():
    lock = treadle.SpinLock()
    with pytest.raises(RuntimeError, match="hold"):
        treadle.park(lock)
    with pytest.raises(TypeError, match="SpinLock"):
        treadle.park(treadle.Mutex())
    with lock, pytest.raises(RuntimeError, match="hold"):
        pass_through(lock)
    assert elsewhere(pass_through, lock)
