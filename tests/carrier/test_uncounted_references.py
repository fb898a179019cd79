"""On 3.14t a frame does not count its references to classes and functions. Those of a waiting thread must survive."""

import pytest
from support import COPIES_BYTECODE, script_output

pytestmark = [pytest.mark.migration, pytest.mark.skipif(not COPIES_BYTECODE, reason="this is not 3.14t")]

# Each thread takes the one reference to a class out of the table, and has it in only one place while it waits.
HOLDERS = """
    import gc, os, sys, weakref, treadle
    from support import wait_until_blocked

    def take():
        kind = type("Kind", (), {"value": 7})
        watched.append(weakref.ref(kind))
        space = {"Kind": kind, "wait": wait}
        exec(BODIES[sys.argv[1]], space)
        return space["hold"]

    BODIES = {
        "variable": "def hold():\\n kind = Kind; del globals()['Kind']; wait(); return kind.value",
        "operand": "def hold():\\n return (Kind, globals().pop('Kind') and None, wait())[0].value",
        "generator": "def steps():\\n kind = Kind; del globals()['Kind']; yield wait() or kind.value\\n"
                     "def hold():\\n return sum(steps())",
    }

    def wait():
        arrived.up()
        gate.down()

    def alive():
        control = weakref.ref(type("Unused", (), {}))
        gc.collect()
        assert control() is None, "nothing was collected"
        return sum(kind() is not None for kind in watched)

    def main():
        threads = [treadle.spawn(lambda: (start.down(), take()())[1]) for _ in range(200)]
        wait_until_blocked(*threads)
        if "frozen" in sys.argv:
            gc.freeze()
        start.up(200)
        for _ in threads:
            arrived.down()
        wait_until_blocked(*threads)
        print(alive(), flush=True)
        if "withheld" in sys.argv:
            os._exit(0)  # the threads would use what has been freed
        gate.up(200)
        print({thread.join() for thread in threads}, alive())

    if "withheld" in sys.argv:
        from treadle.carrier.native.engine import withhold
        withhold("roots")
    watched, start, arrived, gate = [], treadle.Semaphore(0), treadle.Semaphore(0), treadle.Semaphore(0)
    treadle.run(main, carriers=3)
"""
PLACES = pytest.mark.parametrize("place", ["variable", "operand", "generator"])
KEPT_THEN_FREED = "200\n{7} 0"


@PLACES
@pytest.mark.native
def test_what_a_waiting_thread_uses_is_kept_until_it_has_finished(place):
    assert script_output(HOLDERS, place) == KEPT_THEN_FREED


@pytest.mark.parametrize("place", ["variable", "operand"])  # the collector finds a generator's frame by itself
@pytest.mark.native
def test_without_the_remedy_it_is_all_freed(place):
    assert script_output(HOLDERS, place, "withheld") == "0"


@pytest.mark.native
def test_a_thread_that_was_frozen_keeps_what_it_has_taken_since():
    assert script_output(HOLDERS, "variable", "frozen") == KEPT_THEN_FREED


@PLACES
def test_the_greenlet_engine_keeps_it_too(place):
    assert script_output(HOLDERS, place, env={"TREADLE_ENGINE": "greenlet"}) == KEPT_THEN_FREED


@PLACES
def test_so_does_an_uncompiled_treadle(place, uncompiled):
    assert script_output(HOLDERS, place, env=uncompiled) == KEPT_THEN_FREED


@pytest.mark.native
def test_a_forked_child_collects_and_runs_threads_of_its_own():
    source = """
        import gc, os, warnings, treadle
        from support import migrate, wait_until_blocked
        warnings.simplefilter("ignore", DeprecationWarning)

        def wait_through_a_collection():
            gate = treadle.Event()
            threads = [treadle.spawn(gate.wait) for _ in range(20)]
            wait_until_blocked(*threads)
            migrate()
            gc.collect()
            return gate, threads

        def main():
            gate, threads = wait_through_a_collection()
            if (child := os.fork()) == 0:
                gc.collect()
                treadle.spawn(lambda: wait_through_a_collection()[0].set()).join()
                os._exit(5)
            gate.set()
            print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), all(thread.join() for thread in threads))

        treadle.run(main, carriers=3)
    """
    assert script_output(source) == "5 True"


@pytest.mark.native
def test_no_frames_are_shown_but_each_threads_own():
    source = """
        import gc, sys, threading, traceback, treadle
        from support import wait_until_blocked

        def wait():
            idents.add(threading.get_ident())
            gate.wait()

        def main():
            threads = [treadle.spawn(wait) for _ in range(5)]
            wait_until_blocked(*threads)
            gc.collect()
            frames = sys._current_frames()
            print(set(frames) == idents | {threading.get_ident(), threading.main_thread().ident})
            print({tuple(entry.name for entry in traceback.extract_stack(frames[ident])) for ident in idents})
            gate.set()

        idents, gate = set(), treadle.Event()
        treadle.run(main, carriers=3)
    """
    assert script_output(source) == "True\n{('wait',)}"


@pytest.mark.native
def test_the_interpreter_exits_past_daemons_that_still_wait():
    source = """
        import treadle
        from support import wait_until_blocked
        space = {"gate": treadle.Event()}
        threads = []
        for _ in range(200):
            exec("class Kind: pass\\ndef hold():\\n kind = Kind; gate.wait()", space)
            threads.append(treadle.Thread(eval("lambda: hold()", space), daemon=True))
            threads[-1].start()
            wait_until_blocked(threads[-1])
        print("waiting")
    """
    assert script_output(source, env={"PYTHONMALLOC": "debug"}) == "waiting"
