"""`as_completed` yields each thread once, as it ends, and leaves nothing behind."""

import gc
import weakref

import pytest
import treadle
from staging import BRIEF, Actor, blocked, green, in_order, join_all, was_cancelled
from support import PATIENCE


@pytest.mark.parametrize("kind", Actor.KINDS)
@green
def test_threads_come_as_they_end_however_they_end(kind):
    def watch():
        completions, seen = treadle.as_completed(iter([*threads, threads[0]])), []
        for end in (int, gates[2].set, threads[0].cancel, gates[1].set):
            end()
            seen.append(threads.index(next(completions)))
        return seen, list(completions)

    gates = [treadle.Event() for _ in range(3)]
    threads = [blocked(gates[0].wait), blocked(lambda: gates[1].wait() / 0), blocked(gates[2].wait), treadle.spawn(int)]
    threads[3].join()
    assert Actor(kind, watch).result() == ([3, 2, 0, 1], [])
    assert was_cancelled(threads[0])
    with pytest.raises(ZeroDivisionError):
        threads[1].join()


@in_order
def test_the_order_is_kept_from_the_call_on():
    gates = [treadle.Event() for _ in range(3)]
    threads = [blocked(gate.wait) for gate in gates]
    completions = treadle.as_completed(threads)
    for index in (1, 2, 0):
        gates[index].set()
        threads[index].join()
    assert list(map(threads.index, completions)) == [1, 2, 0]


@pytest.mark.parametrize("timeout", [BRIEF, 0, -1])
@green
def test_a_time_out_yields_what_has_ended_and_cancels_nothing(timeout):
    gate = treadle.Event()
    slow, quick = blocked(gate.wait), treadle.spawn(int)
    quick.join()
    completions = treadle.as_completed([slow, quick], timeout)
    assert next(completions) is quick
    with pytest.raises(TimeoutError, match="before the next of the threads ended"):
        next(completions)
    gate.set()
    assert slow.join(PATIENCE)


def test_the_time_is_for_all_of_them():
    def program():
        threads = [treadle.spawn(treadle.sleep, seconds) for seconds in (10, 20, 30)]
        seen = []
        with pytest.raises(treadle.JoinTimeout):
            seen.extend(treadle.as_completed(threads, 25))
        assert seen == threads[:2]

    treadle.stress.explore(program, runs=20, seed=1)  # whose clock is virtual


@green
def test_a_step_that_is_cancelled_loses_nothing():
    gate = treadle.Event()
    thread = blocked(gate.wait)
    completions = treadle.as_completed([thread])
    with pytest.raises(TimeoutError, match="timed out"), treadle.timeout(BRIEF):
        next(completions)
    gate.set()
    assert list(completions) == [thread]


@green
def test_many_threads_are_shared_out_among_several_watchers(carriers):
    gate = treadle.Event()
    threads = [treadle.spawn(gate.wait) for _ in range(2000)]
    completions = treadle.as_completed(threads)
    watchers = [blocked(list, completions) for _ in range(3)]
    gate.set()
    assert sorted(id(thread) for seen in join_all(watchers) for thread in seen) == sorted(map(id, threads))


@green
def test_one_that_is_dropped_lets_go_of_a_thread_that_lives_on():
    gate = treadle.Event()
    thread = blocked(gate.wait)
    watchers = [treadle.as_completed([thread]) for _ in range(5)]
    queues = [weakref.ref(watcher._endings) for watcher in watchers]
    del watchers[::2]  # the first, the last and one between
    gc.collect()
    assert [queue() is None for queue in queues] == [True, False, True, False, True]
    gate.set()
    assert list(map(list, watchers)) == [[thread]] * 2


@green
def test_bad_arguments_are_refused_at_the_call():
    assert list(treadle.as_completed([])) == []
    for threads, kind in [(1, TypeError), ([1], TypeError), ([treadle.Thread()], ValueError)]:
        with pytest.raises(kind, match=r"^threads must"):
            treadle.as_completed(threads)
    with pytest.raises(ValueError, match="the caller"):
        treadle.as_completed([treadle.current()])
    for timeout, kind in [("1", TypeError), (float("nan"), ValueError)]:
        with pytest.raises(kind, match=r"^timeout must"):
            treadle.as_completed([], timeout)
