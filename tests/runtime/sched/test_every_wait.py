"""What every kind of wait has in common: a true state and reason, a time-out, cancellation, stop and resume."""

import math
import time

import pytest
import treadle
from staging import BRIEF, WAITS, Actor, blocked, cancellation_pending, elsewhere, green, was_cancelled
from support import PATIENCE, wait_until_blocked
from treadle import State


@pytest.fixture(params=WAITS)
def make_wait(request):
    return WAITS[request.param]


@pytest.mark.parametrize("waiter", Actor.KINDS)
@pytest.mark.parametrize("waker", ["green", "os"])
def test_any_kind_of_thread_wakes_any_other(make_wait, waker, waiter):
    def play():
        wait = make_wait()
        actor = Actor(waiter, wait.wait, None)
        wait_until_blocked(actor.thread)
        assert actor.thread.wait_reason == wait.reason
        wait.wake()
        assert actor.result() is True
        assert actor.thread.wait_reason is None

    with treadle.Runtime(carriers=2):
        Actor(waker, play).result()


@pytest.mark.parametrize("waiter", ["green", "os"])
@green
def test_it_times_out_and_not_early(make_wait, waiter):
    wait = make_wait()
    assert Actor(waiter, wait.wait, 0).result() is False
    wait.wake()
    wait = make_wait()
    start = time.monotonic()
    assert Actor(waiter, wait.wait, BRIEF).result() is False
    assert time.monotonic() - start >= BRIEF
    wait.wake()


@pytest.mark.parametrize(("timeout", "error"), [(math.nan, ValueError), ("1", TypeError)])
@green
def test_a_bad_time_out_is_refused_and_changes_nothing(make_wait, timeout, error):
    wait = make_wait()
    with pytest.raises(error, match="timeout"):
        elsewhere(wait.wait, timeout)
    thread = blocked(wait.wait, PATIENCE)
    wait.wake()
    assert thread.join() is True


@pytest.mark.parametrize("waiter", Actor.KINDS)
@green
def test_it_can_be_cancelled(make_wait, waiter):
    wait = make_wait()
    actor = Actor(waiter, wait.wait, None)
    wait_until_blocked(actor.thread)
    actor.thread.cancel()
    with pytest.raises(treadle.Cancelled):
        actor.result()
    wait.wake()


@green
def test_a_pending_cancellation_is_raised_by_it(make_wait):
    def cancel_then_wait():
        treadle.current().cancel()
        wait.wait(None)

    wait = make_wait()
    assert was_cancelled(treadle.spawn(cancel_then_wait))
    wait.wake()


@green
def test_a_shield_lets_it_finish(make_wait):
    def wait_shielded():
        with treadle.shield():
            woken = wait.wait(None)
        return woken, cancellation_pending()

    wait = make_wait()
    thread = blocked(wait_shielded)
    thread.cancel()
    assert thread.state is State.SLEEPING
    wait.wake()
    assert thread.join(PATIENCE) == (True, True)


@green
def test_a_timeout_block_ends_it(make_wait):
    def wait_in_block():
        with pytest.raises(TimeoutError), treadle.timeout(BRIEF):
            wait.wait(PATIENCE)
        return cancellation_pending()

    wait = make_wait()
    assert elsewhere(wait_in_block) is False
    wait.wake()


@green
def test_a_wake_up_is_kept_while_the_waiter_is_stopped(make_wait):
    wait = make_wait()
    thread = blocked(wait.wait, None)
    thread.stop()
    wait.wake()
    treadle.sleep(BRIEF)
    assert thread.state is State.STOPPED
    thread.resume()
    assert thread.join(PATIENCE) is True


@green
def test_stop_and_resume_do_not_end_it(make_wait):
    wait = make_wait()
    thread = blocked(wait.wait, None)
    thread.stop()
    thread.resume()
    wait_until_blocked(thread)
    assert thread.wait_reason == wait.reason
    wait.wake()
    assert thread.join(PATIENCE) is True
