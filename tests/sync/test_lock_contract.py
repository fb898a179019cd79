"""One contract, over everything that can be used as a lock."""

import functools
import math
import weakref

import pytest
import treadle
from staging import BRIEF, Actor, blocked, cancellation_pending, elsewhere, green, in_order, join_all, was_cancelled
from support import PATIENCE, spin_for, spinners, until_preempted


class WriteLock:
    """The writing side of an `RWLock`, with the methods of a lock."""

    def __init__(self):
        self.lock = treadle.RWLock()

    def acquire(self, blocking=True, timeout=None):
        held = self.lock.writing(timeout if blocking else 0)
        try:
            held.__enter__()
        except TimeoutError:
            return False
        self.held = held
        return True

    def release(self, *exception):
        self.held.__exit__(None, None, None)

    __enter__, __exit__ = acquire, release


class ChannelLock:
    """A channel of one slot, with the methods of a lock."""

    def __init__(self):
        self.slot = treadle.Channel(1)

    def acquire(self, blocking=True, timeout=None):
        try:
            self.slot.send(None, timeout if blocking else 0)
        except TimeoutError:
            return False
        return True

    def release(self, *exception):
        with treadle.shield():
            self.slot.receive(0)

    __enter__, __exit__ = acquire, release


LOCKS = {
    "Semaphore": treadle.Semaphore,
    "BoundedSemaphore": treadle.BoundedSemaphore,
    "Mutex": treadle.Mutex,
    "recursive Mutex": functools.partial(treadle.Mutex, recursive=True),
    "Condition": treadle.Condition,
}
ADAPTED = {"RWLock": WriteLock, "Channel": ChannelLock}


@pytest.fixture(params=LOCKS | ADAPTED)
def lock(request):
    return (LOCKS | ADAPTED)[request.param]()


def visit(lock, log=None, name=None, **options):
    """Take the lock and give it back. Returns whether it was had."""
    if not lock.acquire(**options):
        return False
    if log is not None:
        log.append(name)
    lock.release()
    return True


def is_free(lock):
    return elsewhere(functools.partial(visit, lock, blocking=False))


@green
def test_with_holds_it_and_gives_it_back_after_an_error(lock):
    with pytest.raises(KeyError), lock:
        assert not is_free(lock)
        raise KeyError
    assert is_free(lock)


@green
def test_a_failed_attempt_changes_nothing(lock):
    assert lock.acquire() is True
    for options in ({"blocking": False}, {"timeout": 0}, {"timeout": BRIEF}):
        assert elsewhere(functools.partial(lock.acquire, **options)) is False
    lock.release()
    assert is_free(lock)


@in_order
def test_the_most_urgent_then_oldest_waiter_is_next(lock):
    log, priorities = [], [5, -2, 1, -2, 3, 1, 0]
    with lock:
        threads = [blocked(visit, lock, log, turn, priority=level) for turn, level in enumerate(priorities)]
    join_all(threads)
    assert log == [0, 4, 2, 5, 6, 1, 3]


@in_order
def test_a_waiter_whose_priority_changes_moves_in_the_queue(lock):
    log = []
    with lock:
        threads = [blocked(visit, lock, log, name) for name in "abcd"]
        threads[0].priority, threads[1].priority, threads[3].priority = 2, -1, 1
    join_all(threads)
    assert log == ["a", "d", "c", "b"]


@in_order
def test_nobody_barges(lock):
    with lock:
        waiter = blocked(visit, lock, priority=-1)
    assert lock.acquire(blocking=False) is False
    assert waiter.join() is True


@pytest.mark.parametrize("victim", range(3))
@in_order
def test_a_cancelled_waiter_leaves_the_others_in_order(lock, victim):
    log = []
    with lock:
        threads = [blocked(visit, lock, log, turn) for turn in range(3)]
        threads[victim].cancel()
    assert [was_cancelled(thread) for thread in threads] == [turn == victim for turn in range(3)]
    assert log == [turn for turn in range(3) if turn != victim]
    assert is_free(lock)


@green
def test_a_release_and_then_a_cancel_lose_neither(lock, carriers):
    def first():
        try:
            had = visit(lock)
        except treadle.Cancelled:
            return "cancelled"
        with treadle.shield():
            cancel_sent.wait()
        return had and cancellation_pending() and "had it, then cancelled"

    cancel_sent = treadle.Event()
    with lock:
        threads = [blocked(first), blocked(visit, lock)]
    threads[0].cancel()
    cancel_sent.set()
    assert join_all(threads) in (["cancelled", True], ["had it, then cancelled", True])
    assert is_free(lock)


@green
def test_a_release_that_races_a_time_out_is_not_lost(lock, carriers):
    for step in range(12):
        with lock:
            hasty = treadle.spawn(functools.partial(visit, lock, timeout=0.0005))
            patient = treadle.spawn(visit, lock)
            treadle.yield_now()
            spin_for(step * 0.0001)
        assert join_all([hasty, patient])[1] is True
    assert is_free(lock)


@green(quantum=0.0002)
def test_it_excludes_across_preemption_and_kinds_of_thread(lock, carriers):
    def work(kind):
        everyone.wait(PATIENCE)
        for _ in range(3):
            with lock:
                before = total[0]
                for _ in until_preempted() if kind == "green" else range(3):
                    spin_for(0.0001)
                total[0] = before + 1

    total, everyone = [0], treadle.Barrier(4)
    with spinners(carriers):
        for actor in [Actor(kind, work, kind) for kind in ("green", "green", "bound", "os")]:
            actor.result()
    assert total == [12]


def test_it_needs_no_runtime_and_outlives_one(lock):
    for _ in range(2):
        with lock:
            assert Actor("os", functools.partial(visit, lock, timeout=0.001)).result() is False
        assert treadle.run(functools.partial(visit, lock, timeout=PATIENCE)) is True


@pytest.mark.parametrize("make", LOCKS.values(), ids=LOCKS)
class TestOurOwnClasses:
    @pytest.mark.parametrize(
        ("options", "error"),
        [
            ({"timeout": math.nan}, ValueError),
            ({"timeout": "1"}, TypeError),
            ({"blocking": False, "timeout": 1}, ValueError),
        ],
    )
    @green
    def test_bad_arguments_are_refused_even_when_it_is_free(self, make, options, error):
        lock = make()
        with pytest.raises(error, match="timeout"):
            lock.acquire(**options)
        assert is_free(lock)

    @green
    def test_repr_shows_its_state(self, make):
        lock = make()
        free = repr(lock)
        assert type(lock).__name__ in free
        with lock:
            assert repr(lock) != free

    def test_it_can_be_weakly_referenced(self, make):
        lock = make()
        assert weakref.ref(lock)() is lock
