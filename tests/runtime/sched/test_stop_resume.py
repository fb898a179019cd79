"""`stop` and `resume` in every state. Stopping a sleeper is tried on every kind of wait in test_every_wait.py."""

import pytest
import treadle
from staging import BRIEF, Actor, blocked, green, in_order, join_all, was_cancelled
from support import PATIENCE, spin_until, wait_until, wait_until_blocked
from treadle import State


def assert_stays_stopped(thread):
    treadle.sleep(BRIEF)
    assert thread.state is State.STOPPED


@green
def test_a_new_thread_starts_stopped():
    thread = treadle.Thread(int)
    thread.stop()
    thread.start()
    assert_stays_stopped(thread)
    thread.resume()
    assert thread.join(PATIENCE) == 0


@green
def test_resuming_a_new_thread_does_not_start_it():
    thread = treadle.Thread(int)
    thread.stop()
    thread.resume()
    assert thread.state is State.NEW
    thread.start()
    assert thread.join(PATIENCE) == 0


@in_order
def test_stops_do_not_count_and_a_spare_resume_is_forgotten():
    thread = treadle.spawn(int)
    thread.resume()
    thread.stop()
    thread.stop()
    assert_stays_stopped(thread)
    thread.resume()
    assert thread.join(PATIENCE) == 0


@pytest.mark.parametrize("stopper", ["green", "os"])
@pytest.mark.parametrize("bound", [False, pytest.param(True, marks=pytest.mark.native)], ids=["green", "bound"])
@green
def test_a_spinner_is_still_when_stop_returns(stopper, bound, carriers):
    def spin():
        nonlocal laps
        while not done:
            laps += 1

    def stop_and_resume():
        for _ in range(3):
            wait_until(lambda before=laps: laps > before)
            thread.stop(PATIENCE)
            assert thread.state is State.STOPPED
            before = laps
            treadle.sleep(0.001)
            assert laps == before
            thread.resume()

    laps, done = 0, False
    thread = treadle.spawn(spin, bound=bound)
    try:
        Actor(stopper, stop_and_resume).result()
    finally:
        done = True
    thread.join(PATIENCE)


@pytest.mark.parametrize("kind", ["green", "bound"])
@green
def test_a_thread_can_stop_itself(kind):
    actor = Actor(kind, lambda: treadle.current().stop() or "resumed")
    wait_until(lambda: actor.thread.state is State.STOPPED)
    assert_stays_stopped(actor.thread)
    actor.thread.resume()
    assert actor.result() == "resumed"


@green
def test_an_adopted_thread_cannot_be_stopped():
    gate = treadle.Semaphore(0)
    actor = Actor("os", gate.acquire)
    with pytest.raises(RuntimeError, match="OS thread"):
        actor.thread.stop()
    gate.release()
    assert actor.result() is True


@green
def test_a_sleeping_bound_thread_keeps_its_wake_up():
    gate = treadle.Semaphore(0)
    actor = Actor("bound", gate.acquire)
    wait_until_blocked(actor.thread)
    actor.thread.stop()
    gate.release()
    assert_stays_stopped(actor.thread)
    actor.thread.resume()
    assert actor.result() is True


@green
def test_an_ended_thread_stays_ended():
    thread = treadle.spawn(int)
    thread.join()
    thread.stop()
    assert thread.state is State.ZOMBIE
    thread.resume()
    assert (thread.state, thread.join()) == (State.ZOMBIE, 0)


@in_order
def test_a_timer_that_fires_while_it_is_stopped_is_kept():
    thread = treadle.spawn(treadle.sleep, BRIEF / 2)
    treadle.yield_now()
    thread.stop()
    assert_stays_stopped(thread)
    thread.resume()
    assert thread.state is State.RUNNABLE
    thread.join(PATIENCE)


@green
def test_a_cancellation_waits_for_resume():
    thread = blocked(treadle.sleep, PATIENCE)
    thread.stop()
    thread.cancel()
    assert_stays_stopped(thread)
    thread.resume()
    assert was_cancelled(thread)


@pytest.mark.native
@pytest.mark.parametrize("ending", ["unmasks", "is resumed"])
@green(carriers=2)
def test_stop_waits_for_a_masked_thread(ending):
    def spin_masked():
        with treadle.no_preempt():
            log.append("masked")
            spin_until(lambda: "go" in log)
        log.append("unmasked")

    log = []
    thread = treadle.spawn(spin_masked)
    wait_until(lambda: log)
    with pytest.raises(TimeoutError):
        thread.stop(BRIEF)
    stopper = blocked(thread.stop)
    assert stopper.wait_reason == "stop"
    if ending == "unmasks":
        log.append("go")
        stopper.join(PATIENCE)
        assert (thread.state, log) == (State.STOPPED, ["masked", "go"])
    thread.resume()
    stopper.join(PATIENCE)
    log.append("go")
    thread.join(PATIENCE)


@green(quantum=0.0005)
def test_no_message_is_lost_in_a_storm_of_stops(carriers):
    def produce():
        sent = 0
        while not done:
            channel.send(sent)
            sent += 1
        channel.close()
        return sent

    def consume():
        for item in channel:
            received.append(item)

    channel, received, done = treadle.Channel(), [], False
    threads = [treadle.spawn(produce), treadle.spawn(consume)]
    for turn in range(40):
        threads[turn % 2].stop(PATIENCE)
        treadle.yield_now()
        threads[turn % 2].resume()
        before = len(received)
        wait_until(lambda before=before: len(received) > before)
    done = True
    sent, _ = join_all(threads)
    assert received == list(range(sent))


def test_a_stopped_daemon_is_cleaned_up_at_shutdown():
    def linger():
        try:
            treadle.sleep(PATIENCE)
        finally:
            log.append("cleaned up")

    log = []
    treadle.run(lambda: blocked(linger, daemon=True).stop())
    assert log == ["cleaned up"]
