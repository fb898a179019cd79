"""The most urgent threads run, and take a carrier at once. Time slicing is off, so no tick can be what did it."""

import ctypes
import os
import random

import pytest
import treadle
from staging import Actor, blocked, in_order, join_all, one_carrier
from support import PATIENCE, spin_for, spin_until, wait_until
from treadle import Policy, State


class Spinner(treadle.Thread):
    """Computes until told to finish, and counts its laps."""

    def __init__(self, priority):
        super().__init__(priority=priority)
        self.laps, self.spinning = 0, True
        self.start()

    def run(self):
        while self.spinning:
            self.laps += 1


def finish(spinners):
    for spinner in spinners:
        spinner.spinning = False
    join_all(spinners)


def await_states(threads, *states):
    wait_until(lambda: [thread.state for thread in threads] == list(states))


@in_order
def test_every_level_runs_in_order_and_first_come_within_it():
    treadle.current().priority = 31
    levels = list(range(-32, 32)) * 2
    random.Random(0).shuffle(levels)
    log = []
    join_all([treadle.spawn(log.append, (-level, turn), priority=level) for turn, level in enumerate(levels)])
    assert log == sorted((-level, turn) for turn, level in enumerate(levels))


@pytest.mark.parametrize(("priority", "expected"), [(1, "ts"), (0, "st"), (-1, "st")])
class TestOnlyAHigherPriorityPreempts:
    """The thread logs "t", and the test logs "s" straight after making it runnable."""

    @in_order
    def test_spawned(self, priority, expected):
        log = []
        thread = treadle.spawn(log.append, "t", priority=priority)
        log.append("s")
        thread.join()
        assert "".join(log) == expected

    @in_order
    def test_woken(self, priority, expected):
        log, gate = [], treadle.Semaphore(0)
        thread = blocked(lambda: gate.acquire() and log.append("t"), priority=priority)
        gate.release()
        log.append("s")
        thread.join()
        assert "".join(log) == expected

    @in_order
    def test_resumed(self, priority, expected):
        log = []
        thread = treadle.spawn(log.append, "t", priority=-5)
        thread.stop()
        thread.priority = priority
        thread.resume()
        log.append("s")
        thread.join()
        assert "".join(log) == expected

    @in_order
    def test_raised(self, priority, expected):
        log = []
        thread = treadle.spawn(log.append, "t", priority=-5)
        thread.priority = priority
        log.append("s")
        thread.join()
        assert "".join(log) == expected

    @in_order
    def test_cancelled(self, priority, expected):
        def wait():
            with pytest.raises(treadle.Cancelled):
                treadle.sleep(PATIENCE)
            log.append("t")

        log = []
        thread = blocked(wait, priority=priority)
        thread.cancel()
        log.append("s")
        thread.join()
        assert "".join(log) == expected


@in_order
def test_a_thread_that_lowers_itself_below_a_runnable_one_leaves_at_once():
    log = []
    treadle.spawn(log.append, "ran", priority=-1)
    treadle.current().priority = -2
    assert log == ["ran"]


@pytest.mark.parametrize("policy", [Policy.FIFO, Policy.RR, Policy.IO])
@in_order
def test_a_timer_preempts_a_less_urgent_spinner(policy):
    def nap():
        wait_until(lambda: spinning)
        return main.state

    main, spinning = treadle.current(), []
    main.policy = policy
    thread = treadle.spawn(nap, priority=1)
    spinning.append(True)
    spin_until(lambda: thread.state is State.ZOMBIE)
    assert thread.join() is State.RUNNABLE


@in_order
def test_a_release_from_an_os_thread_preempts_a_less_urgent_spinner():
    gate, spinning = treadle.Semaphore(0), []
    thread = blocked(gate.acquire, priority=1)
    releaser = Actor("os", lambda: (wait_until(lambda: spinning), gate.release()))
    spinning.append(True)
    spin_until(lambda: thread.state is State.ZOMBIE)
    releaser.result()


@pytest.mark.native
def test_a_thread_back_from_a_blocking_call_gives_way_to_one_that_became_urgent_meanwhile():
    def block_then_spin():
        entered.append(True)
        libc.read(reader, ctypes.create_string_buffer(1), 1)
        spin_until(lambda: log)

    libc, entered, log = ctypes.CDLL(None), [], []
    reader, writer = os.pipe()
    with treadle.Runtime(carriers=1, max_carriers=1, quantum=None), open(reader), open(writer, "w") as pipe:
        low = treadle.spawn(block_then_spin)
        wait_until(lambda: entered)
        urgent = treadle.spawn(log.append, "urgent", priority=1)
        wait_until(lambda: treadle.stats().handoffs or log)
        pipe.close()
        join_all([urgent, low])


@one_carrier(quantum=0.0005)
def test_neither_slices_nor_yields_reach_a_lower_priority():
    log = []
    low = treadle.spawn(log.append, "low", priority=-1)
    spin_for(0.02)
    treadle.yield_now()
    assert log == []
    low.join()


@in_order
def test_no_preempt_holds_a_more_urgent_thread_off_until_it_ends():
    log = []
    with treadle.no_preempt():
        with treadle.no_preempt():
            treadle.spawn(log.append, "urgent", priority=1)
        log.append("masked")
    assert log == ["masked", "urgent"]


@pytest.mark.native
class TestSeveralCarriers:
    """Watched from outside, so that the test itself takes no carrier."""

    @pytest.fixture
    def spinners(self):
        with treadle.Runtime(carriers=2, max_carriers=2, quantum=None):
            started = []
            yield started
            finish(started)

    def test_the_lowest_active_thread_is_the_one_that_leaves(self, spinners):
        spinners += [Spinner(2), Spinner(1)]
        await_states(spinners, State.ACTIVE, State.ACTIVE)
        spinners.append(Spinner(3))
        await_states(spinners, State.ACTIVE, State.RUNNABLE, State.ACTIVE)
        spinners.append(Spinner(4))
        await_states(spinners, State.RUNNABLE, State.RUNNABLE, State.ACTIVE, State.ACTIVE)
        finish(spinners[2:])
        await_states(spinners[:2], State.ACTIVE, State.ACTIVE)

    def test_two_threads_woken_together_take_both_carriers(self, spinners):
        def wait_then_spin():
            gate.acquire()
            arrived.append(True)
            spin_until(lambda: len(arrived) == 2)

        gate, arrived = treadle.Semaphore(0), []
        urgent = [blocked(wait_then_spin, priority=5) for _ in range(2)]
        spinners += [Spinner(0), Spinner(0)]
        await_states(spinners, State.ACTIVE, State.ACTIVE)
        gate.release(2)
        join_all(urgent)

    def test_an_active_thread_lowered_by_another_leaves(self, spinners):
        spinners += [Spinner(3), Spinner(2), Spinner(1)]
        await_states(spinners, State.ACTIVE, State.ACTIVE, State.RUNNABLE)
        spinners[0].priority = 0
        await_states(spinners, State.RUNNABLE, State.ACTIVE, State.ACTIVE)
        laps = spinners[0].laps
        wait_until(lambda: spinners[2].laps > 0)
        assert spinners[0].laps == laps

    def test_a_waker_keeps_its_carrier_when_another_holds_a_lower_thread(self, spinners):
        def start_a_more_urgent_one():
            spinners.append(Spinner(3))
            spin_until(lambda: spinners[1].laps > 0)
            return [spinner.state for spinner in spinners]

        spinners.append(Spinner(1))
        await_states(spinners, State.ACTIVE)
        assert treadle.spawn(start_a_more_urgent_one, priority=2).join(PATIENCE) == [State.RUNNABLE, State.ACTIVE]

    def test_the_most_urgent_hold_the_carriers_through_random_changes(self, spinners):
        chance = random.Random(0)
        spinners += [Spinner(level) for level in range(4)]
        for _ in range(6):
            for spinner, level in zip(spinners, chance.sample(range(-32, 32), 4), strict=True):
                spinner.priority = level
            ranked = sorted(spinners, key=lambda spinner: -spinner.priority)
            await_states(ranked, State.ACTIVE, State.ACTIVE, State.RUNNABLE, State.RUNNABLE)


@pytest.mark.parametrize(
    ("option", "value", "error"),
    [
        ("priority", 32, ValueError),
        ("priority", -33, ValueError),
        ("priority", 2**70, ValueError),
        ("priority", 1.5, TypeError),
        ("priority", "high", TypeError),
        ("policy", "fastest", (TypeError, ValueError)),
        ("policy", 99, (TypeError, ValueError)),
    ],
)
@in_order
def test_a_bad_priority_or_policy_is_refused_and_changes_nothing(option, value, error):
    with pytest.raises(error, match=option):
        treadle.spawn(pytest.fail, **{option: value})
    with pytest.raises(error, match=option):
        setattr(treadle.current(), option, value)
    assert (treadle.current().priority, treadle.current().policy) == (0, Policy.OTHER)
