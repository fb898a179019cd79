"""Where each policy puts a thread within its level, and that no level starves."""

import itertools
import socket

import pytest
import treadle
from staging import BRIEF, blocked, in_order, join_all, one_carrier
from support import spin_for, spin_until, spinners
from treadle import Policy, State

sliced = one_carrier(quantum=0.001)
every_policy = pytest.mark.parametrize("policy", [Policy.FIFO, Policy.RR, Policy.IO])


def test_the_default_policy_is_io():
    assert treadle.Thread(print).policy is Policy.OTHER is Policy.IO


@sliced
def test_fifo_has_no_time_slice():
    treadle.current().policy = Policy.FIFO
    peer = treadle.spawn(int)
    spin_for(0.03)
    assert peer.state is State.RUNNABLE


@pytest.mark.parametrize("policy", [Policy.RR, Policy.IO])
@sliced
def test_slices_go_round_the_level_in_turn(policy):
    def spin(name):
        while len(turns) < 12:
            with treadle.no_preempt():
                if turns[-1:] != [name]:
                    turns.append(name)

    turns = []
    with treadle.no_preempt():
        threads = [treadle.spawn(spin, name, policy=policy) for name in "abc"]
    for thread in threads:
        thread.join()
    assert "".join(turns[:12]) == "abc" * 4
    assert treadle.stats().preemptions >= 11


@sliced
def test_a_fifo_spinner_is_sliced_once_its_policy_changes():
    treadle.current().policy = Policy.FIFO
    treadle.current().policy = Policy.RR
    peer = treadle.spawn(int)
    spin_until(lambda: peer.state is State.ZOMBIE)


@every_policy
@in_order
def test_preempted_by_a_higher_priority_it_returns_to_the_front(policy):
    log = []
    treadle.current().policy = policy
    peer = treadle.spawn(log.append, "peer")
    treadle.spawn(log.append, "urgent", priority=1)
    log.append("preempted")
    peer.join()
    assert log == ["urgent", "preempted", "peer"]


@every_policy
@in_order
def test_after_yielding_it_goes_to_the_back(policy):
    def take_turns(name):
        for _ in range(3):
            log.append(name)
            treadle.yield_now()

    log = []
    join_all([treadle.spawn(take_turns, name, policy=policy) for name in "abc"])
    assert "".join(log) == "abc" * 3


@every_policy
@in_order
def test_after_blocking_it_goes_to_the_back(policy):
    log, gate = [], treadle.Semaphore(0)
    woken = blocked(lambda: gate.acquire() and log.append("woken"), policy=policy)
    peer = treadle.spawn(log.append, "peer")
    gate.release()
    join_all([woken, peer])
    assert log == ["peer", "woken"]


@pytest.mark.parametrize(
    ("start", "change"), [(-2, {"priority": -1}), (0, {"priority": -1}), (-1, {"policy": Policy.RR})]
)
@in_order
def test_after_a_change_a_runnable_thread_goes_to_the_back(start, change):
    log = []
    changed = treadle.spawn(log.append, "changed", priority=start, policy=Policy.FIFO)
    peer = treadle.spawn(log.append, "peer", priority=-1)
    setattr(changed, *change.copy().popitem())
    join_all([changed, peer])
    assert log == ["peer", "changed"]


@pytest.mark.parametrize(("level", "option", "value"), [(-1, "priority", -1), (0, "policy", Policy.RR)])
@in_order
def test_after_a_change_the_active_thread_goes_to_the_back(level, option, value):
    log = []
    treadle.current().policy = Policy.FIFO
    treadle.spawn(log.append, "peer", priority=level)
    setattr(treadle.current(), option, value)
    assert log == ["peer"]


def wait_for_a_timer():
    treadle.sleep(BRIEF)


def wait_for_input():
    reader, writer = socket.socketpair()
    with reader, writer:
        treadle.spawn(writer.send, b"x")
        treadle.wait_readable(reader.fileno())


timer_or_input = pytest.mark.parametrize("wait", [wait_for_a_timer, wait_for_input])


def slices_waited_for(policy, wait):
    """How many of four spinners, each past its first slice, run between a thread's wake-up and its first line."""

    def spin(name):
        while not done:
            with treadle.no_preempt():
                seen.add(name)
                if me.state is State.RUNNABLE and napping:
                    ahead.add(name)

    me, seen, ahead, napping, done = treadle.current(), set(), set(), False, False
    me.policy = policy
    threads = [treadle.spawn(spin, name) for name in range(4)]
    while len(seen) < 4:
        treadle.yield_now()
    with treadle.no_preempt():
        napping = True
        wait()
        napping, done = False, True  # the joins below make this thread runnable too
    join_all(threads)
    return len(ahead)


@timer_or_input
@sliced
def test_io_goes_ahead_of_those_that_used_their_slice(wait):
    assert slices_waited_for(Policy.IO, wait) <= 1  # the one that was running


@pytest.mark.parametrize("policy", [Policy.FIFO, Policy.RR])
@timer_or_input
@sliced
def test_the_other_policies_go_behind_them(policy, wait):
    assert slices_waited_for(policy, wait) >= 3  # all but, perhaps, the one that was running


def assert_spinners_progress():
    """The caller is one spinner, and sees another run between its own slices ten times."""

    def count():
        for laps[0] in itertools.count():
            if done:
                break

    laps, done = [0], False
    other = treadle.spawn(count)
    try:
        for _ in range(10):
            spin_until(lambda before=laps[0]: laps[0] > before)
    finally:
        done = True
    other.join()


@sliced
def test_threads_woken_by_timers_cannot_starve_their_level():
    def work_and_nap():
        while not done:
            spin_for(0.0003)
            treadle.sleep(0.00001)

    done = False
    nappers = [treadle.spawn(work_and_nap) for _ in range(8)]
    assert_spinners_progress()
    done = True
    join_all(nappers)


@sliced
def test_a_ping_pong_pair_cannot_starve_its_level():
    def play(mine, theirs):
        while not done:
            mine.acquire()
            theirs.release()
        theirs.release()

    done, ping, pong = False, treadle.Semaphore(1), treadle.Semaphore(0)
    pair = [treadle.spawn(play, ping, pong), treadle.spawn(play, pong, ping)]
    assert_spinners_progress()
    done = True
    join_all(pair)


@one_carrier(quantum=0.005)
def test_frequent_preemption_from_above_does_not_renew_a_slice():
    """Otherwise the thread at the front would stay there for ever."""

    def tick():
        while not done:
            treadle.sleep(0.0005)

    done = False
    ticker = treadle.spawn(tick, priority=1)
    assert_spinners_progress()
    done = True
    ticker.join()


@sliced
def test_cpu_time_grows_for_a_spinner_and_not_for_a_sleeper():
    gate = treadle.Semaphore(0)
    sleeper = blocked(gate.acquire)
    asleep = sleeper.cpu_time
    with spinners() as [spinner]:
        spin_until(lambda: spinner.cpu_time > 0.02)
    assert sleeper.cpu_time == asleep
    assert spinner.cpu_time > 0.02
    gate.release()
