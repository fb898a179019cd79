"""A thread from start to end: spawn, join, sleep and yield, from green threads and from OS threads."""

import asyncio
import functools
import gc
import math
import threading
import time
import weakref

import pytest
import treadle
from support import PATIENCE, run_script, wait_until, wait_until_blocked


def test_a_thread_is_unstarted_until_start_and_starts_once(carriers):
    with treadle.Runtime(carriers=carriers):
        thread = treadle.Thread(int, ("ff",), {"base": 16}, name="parser")
        assert (thread.state, thread.is_alive(), thread.name) == (treadle.State.NEW, False, "parser")
        assert "parser" in repr(thread)
        with pytest.raises(RuntimeError, match="start"):
            thread.join()
        thread.start()
        assert thread.join() == 255
        assert (thread.state, thread.is_alive()) == (treadle.State.ZOMBIE, False)
        with pytest.raises(RuntimeError, match="start"):
            thread.start()


def test_a_subclass_overrides_run():
    class Doubler(treadle.Thread):
        def __init__(self, number):
            super().__init__()
            self.number = number

        def run(self):
            return treadle.current().number * 2

    with treadle.Runtime():
        thread = Doubler(21)
        thread.start()
        assert thread.join() == 42


def test_every_joiner_gets_the_result(carriers):
    gate, result = treadle.Semaphore(0), object()
    with treadle.Runtime(carriers=carriers):
        thread = treadle.spawn(lambda: gate.acquire() and result)
        joiners = [treadle.spawn(thread.join) for _ in range(5)]
        wait_until_blocked(*joiners)
        reasons = {joiner.wait_reason for joiner in joiners}
        gate.release()
        assert [joiner.join() for joiner in [*joiners, thread, thread]] == [result] * 7
    assert reasons == {"join"}


def test_every_join_raises_the_exception(carriers):
    with treadle.Runtime(carriers=carriers):
        thread = treadle.spawn(divmod, 1, 0)
        for join in [thread.join, treadle.spawn(thread.join).join, thread.join]:
            with pytest.raises(ZeroDivisionError):
                join()


@pytest.mark.parametrize("timeout", [0, 0.01, -1])
def test_a_join_that_times_out_can_be_tried_again(carriers, timeout):
    gate = treadle.Semaphore(0)
    with treadle.Runtime(carriers=carriers):
        thread = treadle.spawn(gate.acquire, True, PATIENCE)
        with pytest.raises(treadle.JoinTimeout):
            thread.join(timeout)
        with pytest.raises(TimeoutError):
            treadle.spawn(thread.join, timeout).join()
        gate.release()
        assert thread.join() is True


def test_a_thread_cannot_join_itself():
    with pytest.raises(RuntimeError, match="itself"):
        treadle.run(lambda: treadle.current().join())


@pytest.mark.parametrize("keep", ["", "kept = "], ids=["dropped", "kept"])
def test_an_exception_that_nobody_collects_is_reported_once(keep):
    result = run_script(f"""
        import treadle
        with treadle.Runtime():
            {keep}treadle.spawn(divmod, 1, 0, name="careless")
    """)
    assert result.returncode == 0
    assert "careless" in result.stderr
    assert result.stderr.count("ZeroDivisionError") == 1


def test_a_finished_thread_lets_go_of_its_arguments_and_is_freed(carriers):
    class Argument:
        pass

    def gone(reference):
        gc.collect()
        return reference() is None

    with treadle.Runtime(carriers=carriers):
        argument = Argument()
        thread = treadle.spawn(id, argument)
        argument = weakref.ref(argument)
        thread.join()
        wait_until(lambda: gone(argument))
        thread = weakref.ref(thread)
        wait_until(lambda: gone(thread))


@pytest.mark.parametrize(
    ("option", "value", "error"),
    [("stack_size", 16, ValueError), ("stack_size", "big", TypeError), ("colour", "red", TypeError)],
)
def test_spawn_refuses_a_bad_option_by_name(option, value, error):
    with treadle.Runtime():
        with pytest.raises(error, match=option):
            treadle.spawn(int, **{option: value})
        assert treadle.stats().threads == 0


def test_spawn_refuses_what_cannot_be_called():
    with pytest.raises(TypeError, match="fn"):
        treadle.spawn("work")


def test_yield_takes_turns():
    turns = []

    def player(name):
        for _ in range(3):
            turns.append(name)
            treadle.yield_now()

    treadle.run(lambda: [treadle.spawn(player, name) for name in "abc"], carriers=1, max_carriers=1, quantum=None)
    assert "".join(turns) == "abcabcabc"


def test_sleep_is_never_short(carriers):
    def timed(seconds):
        start = time.monotonic()
        treadle.sleep(seconds)
        return time.monotonic() - start - seconds

    with treadle.Runtime(carriers=carriers):
        threads = [treadle.spawn(timed, n * 0.0007) for n in range(40)]
        assert min(timed(0.005), *(thread.join() for thread in threads)) >= 0


def test_a_short_sleep_is_not_held_up_by_a_longer_one_before_it(carriers):
    gate = treadle.Semaphore(0)
    with treadle.Runtime(carriers=carriers):
        patient = treadle.spawn(gate.acquire, True, 3 * PATIENCE)
        wait_until_blocked(patient)
        treadle.spawn(treadle.sleep, 0.001).join(PATIENCE)
        gate.release()
        assert patient.join() is True


@pytest.mark.parametrize("seconds", [math.inf, 1e18, 10**30])
def test_an_enormous_time_out_waits(seconds):
    gate = treadle.Semaphore(0)
    with treadle.Runtime():
        thread = treadle.spawn(gate.acquire, True, seconds)
        wait_until_blocked(thread)
        joiner = treadle.current()
        treadle.spawn(lambda: (wait_until_blocked(joiner), gate.release()))
        assert thread.join(seconds) is True


def test_yield_takes_no_argument():
    with pytest.raises(TypeError, match="no arguments"):
        treadle.yield_now(1)


@pytest.mark.parametrize(
    ("seconds", "error"),
    [(-1, ValueError), (math.nan, ValueError), pytest.param(10**400, ValueError, id="huge"), ("1", TypeError)],
)
def test_sleep_refuses_a_bad_time(seconds, error):
    with pytest.raises(error, match="time to sleep"):
        treadle.sleep(seconds)


def test_current_is_the_thread_itself(carriers):
    with treadle.Runtime(carriers=carriers):
        threads = [treadle.spawn(treadle.current) for _ in range(10)]
        assert [thread.join() for thread in threads] == threads


def test_an_os_thread_is_adopted_on_first_use():
    seen = []

    def visit():
        treadle.yield_now()
        treadle.sleep(0.001)
        with treadle.no_preempt():
            seen.extend([treadle.current(), treadle.current()])

    visitor = threading.Thread(target=visit)
    visitor.start()
    visitor.join(PATIENCE)
    assert seen[0] is seen[1] is not treadle.current()
    wait_until(lambda: not seen[0].is_alive())


def test_os_threads_spawn_and_join_at_once(carriers):
    totals = []

    def client():
        totals.append(sum(treadle.spawn(abs, -n).join() for n in range(100)))

    with treadle.Runtime(carriers=carriers):
        clients = [threading.Thread(target=client) for _ in range(4)]
        for thread in clients:
            thread.start()
        for thread in clients:
            thread.join(PATIENCE)
    assert totals == [4950] * 4


def test_a_semaphore_passes_between_green_and_os_threads_and_outlives_its_runtime(carriers):
    ping, pong = treadle.Semaphore(0), treadle.Semaphore(0)

    def answer():
        for _ in range(200):
            ping.acquire()
            pong.release()

    for _ in range(2):
        with treadle.Runtime(carriers=carriers):
            treadle.spawn(answer)
            for _ in range(200):
                ping.release()
                assert pong.acquire(timeout=PATIENCE)
    assert (ping.value, pong.value, pong.acquire(timeout=0.001)) == (0, 0, False)


class Client:
    async def fetch(self):
        return 7


@pytest.mark.parametrize("fn", [Client().fetch, functools.partial(Client.fetch, None)], ids=["method", "partial"])
def test_a_thread_on_an_async_function_warns_its_caller_and_still_runs(fn):
    with treadle.Runtime(), treadle.Group() as group, pytest.warns(RuntimeWarning, match="fetch is async") as caught:
        threads = [treadle.spawn(fn), group.spawn(fn), treadle.Thread(fn)]
        threads[2].start()
    assert [warning.filename for warning in caught] == [__file__] * 3
    assert [asyncio.run(thread.join()) for thread in threads] == [7] * 3
