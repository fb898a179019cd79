"""The end of a runtime and the end of the interpreter, with threads still at work."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import treadle
from staging import linger
from support import FREE_THREADED, NATIVE, run_script, script_output, wait_until_blocked


def test_daemons_are_cancelled_and_may_block_as_they_clean_up(carriers):
    log = []
    treadle.run(lambda: wait_until_blocked(treadle.spawn(linger, log, daemon=True)), carriers=carriers)
    assert log == ["cleaned up"]


def test_daemons_live_until_the_last_other_thread_ends(carriers):
    def outlive(parent, daemon):
        parent.join()
        treadle.sleep(0.01)
        log.append(daemon.state)

    def main():
        daemon = treadle.spawn(linger, log, daemon=True)
        wait_until_blocked(daemon)
        treadle.spawn(outlive, treadle.current(), daemon)

    log = []
    treadle.run(main, carriers=carriers)
    assert log == [treadle.State.SLEEPING, "cleaned up"]


def test_a_failure_cancels_every_thread(carriers):
    def main():
        wait_until_blocked(treadle.spawn(linger, log), treadle.spawn(linger, log, bound=True))
        raise KeyError

    log = []
    with pytest.raises(KeyError):
        treadle.run(main, carriers=carriers)
    with pytest.raises(KeyError), treadle.Runtime(carriers=carriers):
        main()
    assert log == ["cleaned up"] * 4


def test_threads_that_outstay_the_grace_are_stopped_for_good():
    script = """
        import os, treadle
        from support import wait_until

        laps, gate, (reader, writer) = [0, 0, 0], treadle.Semaphore(0), os.pipe()

        def spin():
            while True:
                laps[0] += 1

        def ignore_cancellation():
            while True:
                laps[1] += 1
                try:
                    gate.acquire()
                except treadle.Cancelled:
                    pass

        def block_in_c():
            laps[2] += 1
            os.read(reader, 1)
            while True:
                laps[2] += 1

        with treadle.Runtime(carriers=2):
            threads = [treadle.spawn(work, daemon=True) for work in (spin, ignore_cancellation, block_in_c)]
            wait_until(lambda: all(laps))
        gate.release()
        os.write(writer, b"x")
        treadle.run(wait_until, lambda: all(thread.state is treadle.State.STOPPED for thread in threads))
        before = list(laps)
        treadle.run(treadle.sleep, 0.05)
        print(laps == before, gate.value)
        for thread in threads:
            try:
                thread.join(5)
            except treadle.ThreadCancelled:
                print("cancelled")
    """
    assert script_output(script).split() == ["True", "1", "cancelled", "cancelled", "cancelled"]


def test_the_default_runtime_waits_for_its_threads_at_exit():
    script = """
        import treadle
        from support import wait_until_blocked
        main = treadle.current()
        treadle.spawn(lambda: wait_until_blocked(main) or treadle.spawn(print, "late"))
        print("early", flush=True)
    """
    assert script_output(script).split() == ["early", "late"]


@pytest.mark.skipif(not NATIVE and sys.version_info[:2] == (3, 12), reason="3.12 starts no thread at exit")
def test_atexit_can_spawn():
    script = """
        import atexit, treadle
        atexit.register(lambda: print(treadle.spawn(abs, -1).join()))
        treadle.spawn(int).join()
        atexit.register(lambda: print(treadle.spawn(abs, -2).join()))
    """
    assert script_output(script).split() == ["2", "1"]


@pytest.mark.skipif(not NATIVE and sys.version_info[:2] == (3, 12), reason="3.12 starts no thread at exit")
def test_a_runtime_that_atexit_starts_ends_before_the_interpreter():
    script = """
        import atexit, treadle
        from support import wait_until_blocked

        def linger():
            try:
                treadle.Event().wait()
            except treadle.Cancelled:
                print("cancelled")

        atexit.register(print, "last")
        atexit.register(lambda: wait_until_blocked(treadle.spawn(linger, daemon=True)))
    """
    assert script_output(script).split() == ["last", "cancelled"]


def test_a_finalizer_at_the_very_end_can_use_a_semaphore():
    script = """
        import os, treadle

        class Last:
            def __del__(self, semaphore=treadle.Semaphore(1), write=os.write):
                with semaphore:
                    write(1, str(semaphore.acquire(timeout=0.001)).encode())

        last = Last()
        treadle.spawn(int).join()
    """
    assert script_output(script) == "False"


@pytest.mark.native
@pytest.mark.skipif(not FREE_THREADED, reason="with a GIL the runtime cannot end during such a call")
def test_a_carrier_that_is_slow_to_stop_is_not_left_behind():
    script = """
        import itertools, time, treadle
        from support import os_thread_count, wait_until
        def compute(end):
            started.append(True)
            any(map(end.__lt__, itertools.starmap(time.monotonic, itertools.repeat(()))))  # no bytecode runs in it
        before, started = os_thread_count(), []
        with treadle.Runtime():
            treadle.spawn(compute, end := time.monotonic() + 2, daemon=True)
            wait_until(lambda: started)
        print(time.monotonic() > end)
        wait_until(lambda: os_thread_count() == before)
    """
    assert script_output(script) == "True"


EXIT_WITH_DAEMONS = """
    import atexit, logging, os, sys, treadle

    logging.basicConfig(stream=sys.stdout, format="%(message)s")
    atexit.register(logging.warning, "goodbye")
    style, carriers = sys.argv[1], int(sys.argv[2])
    started, (reader, writer) = [], os.pipe()

    def spin():
        while True:
            [object() for _ in range(10)]

    def block():
        os.read(reader, 1)

    def nap():
        while True:
            treadle.sleep(0.0001)

    def main():
        for work in [spin, spin, nap, lambda: treadle.sleep(1000), block]:
            bound = work is block and treadle.stats().engine == "greenlet"  # or it would hold up this thread
            treadle.spawn(lambda work=work: started.append(work) or work(), daemon=True, bound=bound)
        while len(started) < 5:
            treadle.sleep(0.001)
        sys.exit(7)

    if style == "run":
        treadle.run(main, carriers=carriers)
    elif style == "with":
        with treadle.Runtime(carriers=carriers):
            main()
    else:
        os.environ["TREADLE_CARRIERS"] = str(carriers)
        if style == "never left":
            treadle.Runtime().__enter__()
        main()
"""
WAYS_TO_EXIT = [(style, carriers) for style in ["run", "with", "default", "never left"] for carriers in [1, 3]]


def exit_with_daemons(ways):
    """Several at a time, since each spends the whole grace waiting for its spinners.

    3.13t yields its core dozens of times for each class that it makes, so beside many spinners it barely starts.
    """
    with ThreadPoolExecutor(2 if FREE_THREADED else 8) as pool:
        results = list(pool.map(lambda way: run_script(EXIT_WITH_DAEMONS, *way), ways))
    for way, result in zip(ways, results, strict=True):
        assert (result.returncode, result.stdout, result.stderr) == (7, "goodbye\n", ""), way


@pytest.mark.migration
def test_exit_with_daemons_at_work():
    exit_with_daemons(WAYS_TO_EXIT)


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_exit_with_daemons_at_work_200_times():
    exit_with_daemons(WAYS_TO_EXIT * 25)
