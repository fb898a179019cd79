"""Starting and ending a runtime, its options, and its counters."""

import dataclasses
import functools
import math
import os
import signal
import threading
import time

import pytest
import treadle
from support import NATIVE, PATIENCE, os_thread_count, script_output, spin_until, wait_until, wait_until_blocked


def test_run_passes_arguments_and_returns_the_value(carriers):
    assert treadle.run(divmod, 17, 5, carriers=carriers) == (3, 2)


def test_run_takes_keywords_through_partial():
    assert treadle.run(functools.partial(int, "ff", base=16)) == 255


@pytest.mark.parametrize("error", [KeyError("lost"), SystemExit(3), KeyboardInterrupt()], ids=repr)
def test_run_raises_the_very_exception(error, capfd):
    def fail():
        raise error

    with pytest.raises(type(error)) as caught:
        treadle.run(fail)
    assert caught.value is error
    assert "fail" in [entry.name for entry in caught.traceback]
    assert capfd.readouterr().err == ""


def test_the_caller_of_run_is_not_a_carrier():
    assert treadle.run(threading.get_native_id) != threading.get_native_id()


def test_run_works_in_any_os_thread():
    results = []
    caller = threading.Thread(target=lambda: results.append(treadle.run(abs, -4)))
    caller.start()
    caller.join(PATIENCE)
    assert results == [4]


def test_run_waits_for_threads_started_after_fn_returned(carriers):
    finished = []

    def child(parent, generation):
        wait_until(lambda: not parent.is_alive())
        if generation < 3:
            treadle.spawn(child, treadle.current(), generation + 1)
        finished.append(generation)

    treadle.run(lambda: treadle.spawn(child, treadle.current(), 1), carriers=carriers)
    assert finished == [1, 2, 3]


def test_leaving_a_runtime_waits_for_its_threads(carriers):
    with treadle.Runtime(carriers=carriers):
        thread = treadle.spawn(lambda: treadle.sleep(0.02) or "woke")
    assert thread.join(0) == "woke"


def test_one_runtime_at_a_time():
    with treadle.Runtime():
        with pytest.raises(RuntimeError, match="one at a time"), treadle.Runtime():
            pass
        with pytest.raises(RuntimeError, match="one at a time"):
            treadle.spawn(treadle.run, int).join()
        assert treadle.spawn(int, "7").join() == 7


def test_runtimes_in_turn_leave_no_os_threads_or_descriptors(carriers):
    treadle.run(int)
    threads, descriptors = os_thread_count(), len(os.listdir("/proc/self/fd"))
    for turn in range(30):
        assert treadle.run(lambda n: treadle.spawn(abs, n).join(), -turn, carriers=carriers) == turn
    wait_until(lambda: os_thread_count() <= threads)
    assert len(os.listdir("/proc/self/fd")) <= descriptors


def test_spawn_starts_a_default_runtime_that_gives_way_only_when_empty():
    gate = treadle.Semaphore(0)
    thread = treadle.spawn(gate.acquire)
    try:
        with pytest.raises(RuntimeError, match="runtime"):
            treadle.run(int)
    finally:
        gate.release()
    assert thread.join() is True
    assert treadle.run(lambda: treadle.stats().carriers, carriers=2) == 2


@pytest.mark.parametrize(
    ("option", "value", "error"),
    [
        ("carriers", 0, ValueError),
        ("carriers", -1, ValueError),
        ("carriers", 1.5, TypeError),
        ("carriers", "2", TypeError),
        ("max_carriers", 0, ValueError),
        ("max_carriers", "many", TypeError),
        ("quantum", 0, ValueError),
        ("quantum", -0.001, ValueError),
        ("quantum", math.nan, ValueError),
        ("quantum", "fast", TypeError),
        ("stack_size", 0, ValueError),
        ("stack_size", 1024, ValueError),
        ("stack_size", 1e6, TypeError),
        ("engine", "steam", ValueError),
        ("signals", (signal.SIGUSR1,), TypeError),
        ("signals", (signal.SIGUSR1, signal.SIGUSR1), ValueError),
        ("signals", (signal.SIGKILL, signal.SIGUSR1), ValueError),
        ("signals", (signal.SIGSEGV, signal.SIGUSR1), ValueError),
        ("signals", (signal.SIGUSR1, 1000), ValueError),
        ("signals", 10, TypeError),
        ("colour", "red", TypeError),
    ],
)
def test_a_bad_option_is_refused_by_name(option, value, error):
    with pytest.raises(error, match=option):
        treadle.Runtime(**{option: value})
    with pytest.raises(error, match=option):
        treadle.run(pytest.fail, "fn ran", **{option: value})


def test_run_refuses_what_cannot_be_called():
    with pytest.raises(TypeError, match="fn"):
        treadle.run(42)


def test_the_environment_gives_the_default_number_of_carriers(monkeypatch):
    monkeypatch.setenv("TREADLE_CARRIERS", "5")
    assert treadle.run(treadle.stats).carriers == 5
    assert treadle.run(treadle.stats, carriers=2).carriers == 2


def test_the_environment_gives_the_default_limit_and_quantum(monkeypatch):
    def settings(**options):
        runtime = treadle.Runtime(**options)
        return runtime.max_carriers, runtime.quantum

    monkeypatch.setenv("TREADLE_MAX_CARRIERS", "7")
    monkeypatch.setenv("TREADLE_QUANTUM", "0.05")
    assert settings() == (7, 0.05)
    assert settings(max_carriers=3, quantum=None) == (3, None)
    monkeypatch.setenv("TREADLE_QUANTUM", "none")
    assert (settings(), settings(quantum=0.002)) == ((7, None), (7, 0.002))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("TREADLE_CARRIERS", "many"),
        ("TREADLE_ENGINE", "steam"),
        *[("TREADLE_MAX_CARRIERS", value) for value in ("0", "-1", "1e9", "99999999")],
        *[("TREADLE_QUANTUM", value) for value in ("0", "-1", "2ms", "nan")],
    ],
)
def test_a_bad_environment_variable_is_refused_by_name(name, value):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(name, value)
        with pytest.raises(ValueError, match=name):
            treadle.run(int)


@pytest.mark.native
def test_the_default_is_one_carrier_with_a_gil_and_one_for_each_core_without():
    script = """
        import os, sys, treadle
        os.environ.pop("TREADLE_CARRIERS", None)
        gil = getattr(sys, "_is_gil_enabled", lambda: True)()
        print(treadle.run(treadle.stats).carriers, 1 if gil else len(os.sched_getaffinity(0)))
    """
    actual, expected = script_output(script).split()
    assert actual == expected


def meet_on_separate_carriers(count):
    """With time slicing off, `count` spinning threads can meet only if each has a carrier."""
    arrived = set()

    def meet():
        arrived.add(threading.get_native_id())
        spin_until(lambda: len(arrived) >= count)

    for thread in [treadle.spawn(meet) for _ in range(count)]:
        thread.join()
    return len(arrived)


def test_carriers_are_separate_os_threads():
    with treadle.Runtime(carriers=3, quantum=None):
        assert meet_on_separate_carriers(3) == 3


@pytest.mark.native
def test_the_number_of_carriers_can_change_while_it_runs():
    with treadle.Runtime(carriers=1, quantum=None) as runtime:
        runtime.carriers = 4
        assert meet_on_separate_carriers(4) == 4
        crowded = os_thread_count()
        runtime.carriers = 1
        wait_until(lambda: os_thread_count() <= crowded - 3)
        assert treadle.spawn(treadle.stats).join().carriers == 1
        with pytest.raises(ValueError, match="carriers"):
            runtime.carriers = 0
        assert runtime.carriers == 1


def test_stats_counts_threads_and_switches():
    def main():
        gate = treadle.Semaphore(0)
        before = treadle.stats()
        threads = [treadle.spawn(gate.acquire) for _ in range(10)]
        wait_until_blocked(*threads)
        during = treadle.stats()
        gate.release(10)
        return before, during

    before, during = treadle.run(main, carriers=1, max_carriers=1, quantum=None)
    assert during.engine == ("native" if NATIVE else "greenlet")
    assert during.threads == before.threads + 10
    assert during.switches >= before.switches + 10
    assert during.preemptions == 0
    assert treadle.stats().threads == 0
    assert treadle.stats().switches >= during.switches


def test_stats_is_frozen():
    with pytest.raises((AttributeError, dataclasses.FrozenInstanceError)):
        treadle.stats().switches = 0


@pytest.mark.native
def test_an_idle_runtime_does_not_wake():
    def context_switches():
        total = 0
        for task in set(os.listdir("/proc/self/task")) - others:
            with open(f"/proc/self/task/{task}/status") as status:
                total += sum(int(line.split()[1]) for line in status if "ctxt_switches" in line)
        return total

    def quiet_for_a_while():
        before = context_switches()
        time.sleep(0.1)
        return context_switches() == before

    others, gate = set(os.listdir("/proc/self/task")), treadle.Semaphore(0)
    with treadle.Runtime(carriers=3):
        wait_until_blocked(treadle.spawn(gate.acquire))
        try:
            assert context_switches() > 0
            wait_until(quiet_for_a_while)
        finally:
            gate.release()


def test_importing_changes_nothing_in_the_process():
    script = """
        import os, signal, sys, threading

        def observe():
            with open("/proc/self/status") as status:
                lines = [line for line in status if line.startswith(("Threads", "SigBlk", "SigIgn", "SigCgt"))]
            return lines, os.listdir("/proc/self/fd"), dict(vars(signal)), dict(vars(threading.Condition))

        before = observe()
        import treadle
        assert observe() == before
        print(sorted({"asyncio", "ctypes", "greenlet", "socket", "subprocess"} & set(sys.modules)))
    """
    assert script_output(script) == "[]"


def test_run_explains_an_async_function_and_a_keyword_meant_for_fn():
    async def coroutine():
        pass

    with pytest.raises(TypeError, match="remove `async`"):
        treadle.run(coroutine)
    with pytest.raises(TypeError, match=r"'base' is not an option.*functools\.partial"):
        treadle.run(int, "11", base=2)
