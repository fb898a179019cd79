"""`Condition`, `Event` and `Barrier`, where they go beyond their `threading` namesakes."""

import threading

import pytest
import treadle
from staging import BRIEF, blocked, elsewhere, green, in_order, join_all, was_cancelled
from support import PATIENCE, wait_until
from treadle import State

any_lock = pytest.mark.parametrize("make", [treadle.Mutex, treadle.Semaphore, threading.Lock, threading.RLock])


def wait_on(condition, timeout=None):
    with condition:
        return condition.wait(timeout)


class TestCondition:
    @any_lock
    @green
    def test_it_works_over_any_lock(self, make):
        lock = make()
        condition = treadle.Condition(lock)
        waiter = blocked(wait_on, condition)
        with lock:
            condition.notify()
        assert waiter.join(PATIENCE) is True

    @any_lock
    @pytest.mark.parametrize("call", ["wait", "notify", "notify_all"])
    @green
    def test_using_it_without_the_mutex_is_an_error_that_changes_nothing(self, make, call):
        condition = treadle.Condition(make())
        waiter = blocked(wait_on, condition)
        with pytest.raises(RuntimeError, match=r"hold|acquire"):
            getattr(condition, call)()
        assert waiter.state is State.SLEEPING
        with condition:
            condition.notify()
        assert waiter.join(PATIENCE) is True

    @green
    def test_another_threads_hold_does_not_count(self):
        condition = treadle.Condition()
        with condition, pytest.raises(RuntimeError):
            elsewhere(condition.wait)

    @green
    def test_a_wait_gives_up_every_level_of_a_recursive_mutex_and_takes_them_back(self):
        def wait_nested():
            with condition, condition:
                return wait_on(condition)

        mutex = treadle.Mutex(recursive=True)
        condition = treadle.Condition(mutex)
        waiter = blocked(wait_nested)
        with condition:
            condition.notify()
        assert waiter.join(PATIENCE) is True
        assert not mutex.locked()

    @in_order
    def test_notify_wakes_that_many_of_the_most_urgent_then_oldest(self):
        condition = treadle.Condition()
        waiters = [blocked(wait_on, condition, priority=level) for level in (1, 2, 1, 3)]
        for count, alive in [(0, [1, 1, 1, 1]), (1, [1, 1, 1, 0]), (2, [0, 0, 1, 0]), (5, [0, 0, 0, 0])]:
            with condition:
                condition.notify(count)
            assert [waiter.is_alive() for waiter in waiters] == alive

    @in_order
    def test_a_waiter_does_not_keep_the_priority_that_the_mutex_lent_it(self):
        def wait_while_boosted():
            with condition:
                blocked(lambda: condition.acquire() and condition.release(), priority=9)
                condition.wait()

        condition = treadle.Condition()
        urgent = blocked(wait_on, condition, priority=2)
        boosted = treadle.spawn(wait_while_boosted, priority=1)
        wait_until(lambda: boosted.wait_reason == "condition")
        for expected in (urgent, boosted):
            with condition:
                condition.notify()
            assert not expected.is_alive()

    @in_order
    def test_a_notify_is_neither_stored_nor_stolen(self):
        condition = treadle.Condition()
        with condition:
            condition.notify()
            assert condition.wait(0) is False
        early = blocked(wait_on, condition, priority=-1)
        with condition:
            condition.notify()
            assert condition.wait(BRIEF) is False
        assert early.join(PATIENCE) is True

    @pytest.mark.parametrize("notify", [True, False])
    @green
    def test_a_cancelled_waiter_owns_the_mutex_when_it_finds_out(self, notify, carriers):
        def wait():
            with mutex:
                try:
                    condition.wait()
                    treadle.checkpoint()
                except treadle.Cancelled:
                    condition.notify()  # an error unless it is the owner
                    log.append("found out")
                    raise

        log, mutex = [], treadle.Mutex()
        condition = treadle.Condition(mutex)
        waiter = blocked(wait)
        with mutex:
            if notify:
                condition.notify()
            waiter.cancel()
            treadle.sleep(BRIEF)
            waiter.cancel()
            log.append("released")
        assert was_cancelled(waiter)
        assert (log, mutex.locked()) == (["released", "found out"], False)

    @pytest.mark.parametrize("cancel_first", [True, False])
    @green
    def test_a_notify_is_not_lost_with_a_cancelled_waiter(self, cancel_first, carriers):
        condition = treadle.Condition()
        first, second = blocked(wait_on, condition), blocked(wait_on, condition)
        with condition:
            for step in (first.cancel, condition.notify)[:: 1 if cancel_first else -1]:
                step()
        if not was_cancelled(first):  # it took the notify, so the second must not have one
            assert second.state is State.SLEEPING
            with condition:
                condition.notify()
        assert second.join(PATIENCE) is True

    @in_order
    def test_a_notify_is_not_lost_with_a_waiter_that_timed_out(self):
        condition = treadle.Condition()
        patient = blocked(wait_on, condition)
        hasty = treadle.spawn(wait_on, condition, BRIEF, priority=1)
        with condition:
            wait_until(lambda: hasty.wait_reason != "condition")
            condition.notify()
        assert join_all([hasty, patient]) == [False, True]

    @green
    def test_wait_for_returns_the_predicates_last_value(self):
        condition = treadle.Condition()
        with condition:
            assert condition.wait_for(lambda: "ready") == "ready"
            assert condition.wait_for(list, BRIEF) == []


class TestEvent:
    @in_order
    def test_set_wakes_everyone_even_if_it_is_cleared_at_once(self):
        event = treadle.Event()
        waiters = [blocked(event.wait) for _ in range(5)]
        event.set()
        event.clear()
        assert event.wait(0) is False
        assert join_all(waiters) == [True] * 5

    @in_order
    def test_an_urgent_waiter_that_clears_and_waits_again_is_woken_once(self):
        def wait_twice():
            event.wait()
            event.clear()
            return event.wait(BRIEF)

        event = treadle.Event()
        waiters = [blocked(wait_twice, priority=1), blocked(event.wait)]
        event.set()
        assert join_all(waiters) == [False, True]


class TestBarrier:
    @green(quantum=0.0002)
    def test_nobody_gets_a_round_ahead(self, carriers):
        def run():
            for number in range(50):
                arrivals.append(number)
                indices.append((number, barrier.wait()))

        arrivals, indices, rounds = [], [], []
        barrier = treadle.Barrier(4, action=lambda: rounds.append(len(arrivals)))
        join_all([treadle.spawn(run) for _ in range(4)])
        assert rounds == list(range(4, 201, 4))
        assert sorted(indices) == [(number, index) for number in range(50) for index in range(4)]

    @green
    def test_a_cancelled_party_breaks_it_so_that_the_rest_do_not_hang(self):
        barrier = treadle.Barrier(3)
        leaver, other = blocked(barrier.wait), blocked(barrier.wait)
        leaver.cancel()
        assert was_cancelled(leaver)
        with pytest.raises(threading.BrokenBarrierError):
            other.join(PATIENCE)
        assert (barrier.broken, barrier.n_waiting) == (True, 0)
        barrier.reset()
        assert sorted(join_all([treadle.spawn(barrier.wait) for _ in range(3)])) == [0, 1, 2]

    @in_order
    def test_a_cancel_after_it_opened_does_not_break_it(self):
        barrier = treadle.Barrier(2)
        waiter = blocked(barrier.wait)
        barrier.wait()
        waiter.cancel()
        assert was_cancelled(waiter)
        assert not barrier.broken

    @green
    def test_a_failing_action_breaks_it(self):
        barrier = treadle.Barrier(2, action=lambda: 1 / 0)
        waiter = blocked(barrier.wait)
        with pytest.raises(ZeroDivisionError):
            barrier.wait()
        with pytest.raises(threading.BrokenBarrierError):
            waiter.join(PATIENCE)

    @pytest.mark.parametrize(("parties", "error"), [(0, ValueError), (-1, ValueError), (2.5, TypeError)])
    def test_a_bad_size_is_refused(self, parties, error):
        with pytest.raises(error, match="parties"):
            treadle.Barrier(parties)
