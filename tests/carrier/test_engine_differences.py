"""One test for each row of the table in docs/engines.md, in its order."""

import os
import signal
import sys
import threading

import pytest
import treadle
from staging import join_all
from support import GREENLET_ENABLES_GIL, PATIENCE, run_script, script_output, spin_for, spinners, wait_until_blocked

ON_GREENLETS = pytest.param("greenlet", marks=pytest.mark.greenlet)


@pytest.fixture(params=[pytest.param("native", marks=pytest.mark.native), ON_GREENLETS])
def engine(request):
    return request.param


def test_a_blocking_call_holds_up_the_threads_that_started_on_its_carrier(engine):
    reader, writer = os.pipe()
    gate = treadle.Semaphore(0)
    with treadle.Runtime(engine=engine, carriers=1, quantum=None):
        started = treadle.spawn(gate.acquire)
        wait_until_blocked(started)
        blocker = treadle.spawn(os.read, reader, 1)
        treadle.spawn(int).join(PATIENCE)  # on a spare
        gate.release()
        treadle.spawn(int).join(PATIENCE)  # it was queued behind `started`
        outcome = started.is_alive(), treadle.stats().migrations
        os.close(writer)
        join_all([blocker, started])
    os.close(reader)
    assert outcome == ((False, 1) if engine == "native" else (True, 0))


@pytest.mark.slow
@pytest.mark.greenlet
def test_a_carrier_that_holds_threads_up_for_long_is_reported():
    script = """
        import os, warnings, treadle
        reader, writer = os.pipe()
        warnings.showwarning = lambda message, kind, file, line, *_: (print(line, message), os.close(writer))
        def block():
            os.read(reader, 1)
        def main():
            treadle.spawn(block)
            treadle.yield_now()
        treadle.run(main, engine="greenlet", carriers=1)
    """
    assert script_output(script).startswith("6 treadle: this call blocks a carrier")


def test_waiting_for_a_lock_of_threading_blocks_the_carrier(engine):
    script = """
        import sys, threading, treadle
        lock = threading.Lock()
        def main():
            with lock:
                waiter = treadle.spawn(lock.acquire, True, 0.05 if sys.argv[1] == "greenlet" else 20)
                treadle.yield_now()
            print(waiter.join())
        treadle.run(main, engine=sys.argv[1], carriers=1, quantum=None)
    """
    assert script_output(script, engine) == str(engine == "native")


def test_identity_and_thread_locals_are_the_carriers(engine):
    local, lock = threading.local(), threading.RLock()

    def look():
        return threading.get_ident(), threading.current_thread(), getattr(local, "value", None), lock.acquire(False)

    def main():
        local.value = "main's"
        return [mine == theirs for mine, theirs in zip(look(), treadle.spawn(look).join(), strict=True)]

    assert treadle.run(main, engine=engine, carriers=1, quantum=None) == [engine == "greenlet"] * 4


def test_a_thread_is_not_preempted_in_the_standard_library(engine):
    def main():
        def spin_under_a_lock():
            before = treadle.stats().preemptions
            spin_for(0.01)
            while engine == "native" and treadle.stats().preemptions == before:
                pass
            return [treadle.stats().preemptions > before]

        with spinners(), (condition := threading.Condition()):
            return condition.wait_for(spin_under_a_lock)

    assert treadle.run(main, engine=engine, carriers=1, quantum=0.0005) == [engine == "native"]


@pytest.mark.skipif(sys.version_info < (3, 12), reason="sys.monitoring is new in 3.12")
def test_a_monitoring_tool_misses_the_calls_that_were_waiting(engine):
    script = """
        import sys, treadle
        monitoring, gate, names = sys.monitoring, treadle.Semaphore(0), set()
        def later():
            pass
        def waiting():
            gate.acquire()
            later()
        def main():
            thread = treadle.spawn(waiting)
            treadle.yield_now()
            monitoring.use_tool_id(1, "test")
            monitoring.register_callback(1, monitoring.events.LINE, lambda code, line: names.add(code.co_name))
            monitoring.set_events(1, monitoring.events.LINE)
            gate.release()
            thread.join()
            monitoring.set_events(1, 0)
        treadle.run(main, engine=sys.argv[1], carriers=1, quantum=None)
        print("waiting" in names, "later" in names)
    """
    assert script_output(script, engine) == f"{engine == 'native'} True"


def test_the_switch_interval_is_lowered_while_it_runs(engine):
    script = "import sys, treadle; print(treadle.run(sys.getswitchinterval, engine=sys.argv[1]))"
    assert script_output(script, engine) == ("0.005" if engine == "native" else "0.001")


@pytest.mark.skipif(not GREENLET_ENABLES_GIL, reason="this is not 3.13t")
@pytest.mark.parametrize("name", [pytest.param("native", marks=pytest.mark.native), "greenlet"])
def test_greenlet_enables_the_gil(name):
    script = "import sys, treadle; print(treadle.run(sys._is_gil_enabled, engine=sys.argv[1]))"
    assert run_script(script, name, env={"PYTHON_GIL": ""}).stdout == f"{name == 'greenlet'}\n"


@pytest.mark.skipif(sys.version_info[:2] != (3, 12), reason="this is not 3.12")
def test_a_runtime_starts_at_exit_only_if_a_thread_can():
    control = run_script("import atexit, threading; atexit.register(lambda: threading.Thread().start())")
    result = run_script("import atexit, treadle; atexit.register(treadle.run, print, 1, engine='greenlet')")
    refused = "RuntimeError" in control.stderr
    assert (result.stdout, "RuntimeError" in result.stderr) == ("" if refused else "1\n", refused)


def test_no_signal_is_used(engine):
    with treadle.Runtime(engine=engine, signals=(signal.SIGUSR1, signal.SIGUSR2)) as runtime:
        assert runtime.signals == ((signal.SIGUSR1, signal.SIGUSR2) if engine == "native" else None)


def test_stack_size_is_ignored(engine):
    script = """
        import sys, treadle
        def dive(depth):
            return depth and sum(map(dive, [depth - 1])) + 1
        try:
            print(treadle.run(dive, 300, engine=sys.argv[1], stack_size=65536))
        except RecursionError:
            pass
    """
    assert (run_script(script, engine).stdout == "300\n") == (engine == "greenlet")


def test_a_thread_may_run_greenlets_of_its_own(engine):
    script = """
        import sys, treadle, warnings
        warnings.filterwarnings("ignore", "The global interpreter lock")  # on 3.13t, importing greenlet turns it on
        import greenlet
        def child():
            treadle.sleep(0.001)
            return "ran"
        def main():
            try:
                return greenlet.greenlet(child).switch()
            except RuntimeError:
                return "refused"
        print(treadle.run(main, engine=sys.argv[1]))
    """
    assert script_output(script, engine) == "ran"


def test_patch_is_refused():
    result = run_script("import treadle; treadle.patch()", env={"TREADLE_ENGINE": "greenlet"})
    assert "RuntimeError" in result.stderr and "native engine" in result.stderr


@pytest.mark.native
def test_the_greenlet_engine_is_refused_after_patch():
    script = """
        import treadle
        treadle.patch()
        try:
            treadle.run(int, engine="greenlet")
        except RuntimeError as error:
            print(error)
        print(treadle.run(lambda: treadle.stats().engine))
    """
    refusal, next_engine = run_script(script).stdout.splitlines()
    assert "needs the native engine" in refusal and next_engine == "native"
