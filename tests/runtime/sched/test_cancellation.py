"""When `Cancelled` is raised: `cancel`, `checkpoint`, `shield`, `cancel_anywhere` and `timeout`."""

import gc
import math
import weakref
from collections import Counter

import pytest
import treadle
from staging import BRIEF, Actor, blocked, cancellation_pending, green, in_order, linger, one_carrier, was_cancelled
from support import PATIENCE, spin_for, spin_until, wait_until, wait_until_blocked


def test_the_exceptions_are_caught_by_the_right_clauses():
    assert not issubclass(treadle.Cancelled, Exception)
    assert issubclass(treadle.ThreadCancelled, Exception)
    assert issubclass(treadle.JoinTimeout, TimeoutError)


class TestDeferred:
    @green(quantum=0.0005)
    def test_a_spinner_runs_on_to_its_checkpoint(self, carriers):
        def work():
            log.append("started")
            spin_until(lambda: "cancelled" in log)
            spin_for(BRIEF)
            log.append("ran on")
            treadle.checkpoint()
            log.append("too far")

        log = []
        thread = treadle.spawn(work)
        wait_until(lambda: log)
        thread.cancel()
        log.append("cancelled")
        assert was_cancelled(thread)
        assert log == ["started", "cancelled", "ran on"]

    @pytest.mark.parametrize(
        "point", ["checkpoint", "yield", "sleep", "semaphore", "mutex", "send", "receive", "select"]
    )
    @green
    def test_a_wait_that_need_not_block_is_still_a_cancellation_point(self, point):
        semaphore, mutex, channel = treadle.Semaphore(), treadle.Mutex(), treadle.Channel(2)
        channel.send("kept")
        points = {
            "checkpoint": treadle.checkpoint,
            "yield": treadle.yield_now,
            "sleep": lambda: treadle.sleep(0),
            "semaphore": semaphore.acquire,
            "mutex": mutex.acquire,
            "send": lambda: channel.send("extra"),
            "receive": channel.receive,
            "select": lambda: treadle.select(channel.receiving()),
        }
        treadle.current().cancel()
        with pytest.raises(treadle.Cancelled):
            points[point]()
        channel.close()
        assert (semaphore.value, mutex.locked(), list(channel)) == (1, False, ["kept"])

    @green
    def test_giving_is_not_a_cancellation_point(self):
        mutex, condition = treadle.Mutex(), treadle.Condition()
        with mutex, condition:
            treadle.current().cancel()
            condition.notify_all()
        treadle.Semaphore().release()
        treadle.Event().set()
        treadle.Channel().close()
        treadle.Barrier(2).abort()
        treadle.spawn(int)
        assert cancellation_pending()

    @green
    def test_clean_up_may_block_and_can_be_cancelled_again(self):
        def work():
            try:
                treadle.sleep(PATIENCE)
            finally:
                treadle.sleep(0.001)
                log.append("cleaned up")
                treadle.sleep(PATIENCE * 2)

        log = []
        thread = blocked(work)
        thread.cancel()
        wait_until(lambda: log)
        thread.cancel()
        assert was_cancelled(thread)

    @green
    def test_it_is_raised_once_for_each_cancel(self):
        treadle.current().cancel()
        treadle.current().cancel()
        assert [cancellation_pending() for _ in range(3)] == [True, True, False]

    @green
    def test_a_thread_that_catches_it_ends_as_it_likes(self):
        def work():
            try:
                treadle.sleep(PATIENCE)
            except treadle.Cancelled:
                return "partial"

        thread = blocked(work)
        thread.cancel()
        assert thread.join() == "partial"

    @pytest.mark.parametrize("order", [("cancel", "start"), ("start", "cancel")])
    @in_order
    def test_cancelled_before_it_first_runs_it_never_runs(self, order):
        log = []
        thread = treadle.Thread(log.append, ["ran"])
        for step in order:
            getattr(thread, step)()
        assert was_cancelled(thread)
        assert log == []

    @green
    def test_an_ended_thread_keeps_its_value(self):
        thread = treadle.spawn(int)
        thread.join()
        thread.cancel()
        assert thread.join() == 0

    def test_it_is_not_reported_as_an_error(self, capfd):
        treadle.run(lambda: blocked(treadle.sleep, PATIENCE).cancel())
        assert capfd.readouterr().err == ""


@green
def test_shields_nest():
    treadle.current().cancel()
    with treadle.shield():
        with treadle.shield():
            treadle.sleep(0.001)
        assert not cancellation_pending()
    assert cancellation_pending()


class TestAnywhere:
    @pytest.mark.parametrize("kind", ["green", pytest.param("bound", marks=pytest.mark.native)])
    @pytest.mark.parametrize("quantum", [None, 0.002])
    def test_it_ends_a_loop_that_never_waits(self, kind, quantum):
        def spin():
            with treadle.cancel_anywhere():
                log.append("spinning")
                while "give up" not in log:
                    pass

        log = []
        with treadle.Runtime(carriers=1, quantum=quantum):
            actor = Actor(kind, spin)
            wait_until(lambda: log)
            actor.thread.cancel()
            try:
                with pytest.raises(treadle.Cancelled):
                    actor.result()
            finally:
                log.append("give up")

    @one_carrier(quantum=0.002)
    def test_it_reaches_a_thread_that_was_preempted(self):
        def spin():
            with treadle.cancel_anywhere():
                log.append("spinning")
                spin_until(lambda: False)

        log = []
        thread = treadle.spawn(spin)
        wait_until(lambda: log)
        assert thread.state is treadle.State.RUNNABLE
        thread.cancel()
        assert was_cancelled(thread)

    @green
    def test_a_pending_cancellation_arrives_inside_and_the_mode_ends_with_the_block(self):
        treadle.current().cancel()
        with pytest.raises(treadle.Cancelled), treadle.cancel_anywhere():
            spin_until(lambda: False)
        treadle.current().cancel()
        spin_for(BRIEF)
        assert cancellation_pending()

    @pytest.mark.parametrize("hold", [treadle.shield, treadle.no_preempt, treadle.SpinLock])
    @green
    def test_it_can_be_held_off_and_arrives_afterwards(self, hold):
        log = []
        with pytest.raises(treadle.Cancelled), treadle.cancel_anywhere():
            with hold():
                treadle.current().cancel()
                spin_for(BRIEF)
                log.append("finished")
            spin_until(lambda: False)
        assert log == ["finished"]


class TestTimeout:
    @green
    def test_a_block_that_ends_in_time_leaves_nothing_behind(self):
        with treadle.timeout(BRIEF):
            pass
        treadle.sleep(BRIEF * 2)
        assert not cancellation_pending()

    @pytest.mark.parametrize("kind", Actor.KINDS)
    @green
    def test_the_block_sees_cancelled_and_its_clean_up_may_block(self, kind):
        def work():
            with treadle.timeout(BRIEF):
                linger(log)

        log = []
        with pytest.raises(TimeoutError):
            Actor(kind, work).result()
        assert log == ["cleaned up"]

    @green
    def test_it_waits_for_a_cancellation_point(self):
        log = []
        with pytest.raises(TimeoutError), treadle.timeout(0.001):
            spin_for(BRIEF)
            log.append("ran on")
            spin_until(treadle.checkpoint)
        assert log == ["ran on"]

    @green
    def test_an_expiry_that_was_never_delivered_does_not_outlive_the_block(self):
        with treadle.timeout(0.001):
            spin_for(BRIEF * 2)
        assert not cancellation_pending()

    @pytest.mark.parametrize("quantum", [None, 0.002])
    def test_with_cancel_anywhere_it_ends_a_loop(self, quantum):
        def spin():
            with treadle.timeout(BRIEF), treadle.cancel_anywhere():
                spin_until(lambda: False)

        with pytest.raises(TimeoutError):
            treadle.run(spin, carriers=1, quantum=quantum)

    @green
    def test_an_inner_expiry_stops_at_the_inner_block(self):
        with treadle.timeout(PATIENCE):
            with pytest.raises(TimeoutError), treadle.timeout(BRIEF):
                treadle.sleep(PATIENCE)
            assert not cancellation_pending()

    @green
    def test_an_outer_expiry_passes_through_the_inner_block(self):
        with pytest.raises(TimeoutError), treadle.timeout(BRIEF):
            try:
                with treadle.timeout(PATIENCE):
                    treadle.sleep(PATIENCE)
            except TimeoutError:
                pytest.fail("the inner block took the outer one's expiry")

    @green
    def test_when_both_expire_the_outer_one_is_not_lost(self):
        with pytest.raises(TimeoutError), treadle.timeout(0.002):
            with pytest.raises(TimeoutError), treadle.timeout(0.001):
                spin_for(BRIEF * 2)
                treadle.sleep(PATIENCE)
            treadle.sleep(PATIENCE)
            pytest.fail("the outer expiry was lost")
        assert not cancellation_pending()

    @green
    def test_a_cancel_is_not_mistaken_for_an_expiry(self):
        def wait():
            with treadle.timeout(PATIENCE):
                treadle.sleep(PATIENCE)

        thread = blocked(wait)
        thread.cancel()
        assert was_cancelled(thread)

    @green
    def test_a_cancel_is_not_lost_beside_an_expiry(self):
        def work():
            try:
                with treadle.timeout(0.001):
                    spin_for(BRIEF)
                    treadle.current().cancel()
                    treadle.sleep(PATIENCE)
            except TimeoutError:
                treadle.checkpoint()

        assert was_cancelled(treadle.spawn(work))

    @green
    def test_a_shield_holds_off_a_timeout_around_it(self):
        log = []
        with pytest.raises(TimeoutError), treadle.timeout(0.001):
            with treadle.shield():
                treadle.sleep(BRIEF)
                log.append("finished")
            treadle.sleep(PATIENCE)
        assert log == ["finished"]

    @green
    def test_a_timeout_inside_a_shield_bounds_clean_up(self):
        treadle.current().cancel()
        with treadle.shield(), pytest.raises(TimeoutError), treadle.timeout(BRIEF):
            treadle.sleep(PATIENCE)
        assert cancellation_pending()

    @green
    def test_another_exception_passes_through_an_expired_block(self):
        with pytest.raises(KeyError), treadle.timeout(BRIEF):
            try:
                treadle.sleep(PATIENCE)
            finally:
                raise KeyError

    @pytest.mark.parametrize("seconds", [0, -1])
    @green
    def test_no_time_at_all_expires_at_the_first_wait(self, seconds):
        with pytest.raises(TimeoutError), treadle.timeout(seconds):
            treadle.checkpoint()

    @pytest.mark.parametrize("seconds", [None, math.inf, 1e300])
    @green
    def test_an_endless_time_never_expires(self, seconds):
        def wait():
            with treadle.timeout(seconds):
                return gate.acquire(timeout=seconds)

        gate = treadle.Semaphore(0)
        thread = treadle.spawn(wait)
        wait_until_blocked(thread)
        gate.release()
        assert thread.join() is True

    @pytest.mark.parametrize(("seconds", "error"), [(math.nan, ValueError), ("1", TypeError)])
    def test_a_bad_time_is_refused_at_the_call(self, seconds, error):
        with pytest.raises(error):
            treadle.timeout(seconds)

    def test_it_needs_no_runtime(self):
        with pytest.raises(TimeoutError), treadle.timeout(BRIEF):
            treadle.Semaphore(0).acquire()


@pytest.mark.parametrize("trigger", ["last reference", "weak method", "collection"])
def test_cancel_anywhere_waits_for_a_finalizer_that_would_swallow_it(trigger):
    finished, references = [], []

    def finalize(*_):
        treadle.current().cancel()
        spin_for(0.02)
        finished.append(True)

    class Doomed:
        def __del__(self):
            finalize()

    class Cyclic:
        def __init__(self):
            self.me = self

    def main():
        with pytest.raises(treadle.Cancelled), treadle.cancel_anywhere():
            if trigger == "last reference":
                Doomed()
            elif trigger == "weak method":
                owner = Counter()
                references.append(weakref.WeakMethod(owner.total, finalize))
                del owner
            else:
                references.append(weakref.ref(Cyclic(), finalize))
                gc.collect()
            spin_until(lambda: False)

    treadle.run(main)
    assert finished


class TestExpired:
    @green()
    def test_it_tells_of_time_that_ran_out_where_nothing_could_be_cancelled(self):
        with treadle.timeout(BRIEF) as limit:
            spin_until(lambda: limit.expired)
        assert limit.expired
        treadle.checkpoint()  # nothing is left over

    @green()
    def test_it_is_true_after_the_error(self):
        with pytest.raises(TimeoutError), treadle.timeout(BRIEF) as limit:
            treadle.sleep(PATIENCE)
        assert limit.expired

    @green()
    def test_it_does_not_change_after_the_block(self):
        with treadle.timeout(0.2) as limit:
            pass
        before = limit.expired
        spin_for(0.2)
        assert limit.expired == before

    @green()
    def test_another_block_s_time_does_not_count(self):
        with pytest.raises(TimeoutError), treadle.timeout(0) as outer, treadle.timeout(PATIENCE) as inner:
            treadle.checkpoint()
        assert (outer.expired, inner.expired) == (True, False)

    def test_it_is_false_with_no_limit_and_before_the_block(self):
        with treadle.timeout(None) as limit:
            assert limit.expired is False
        assert not limit.expired and not treadle.timeout(0).expired
