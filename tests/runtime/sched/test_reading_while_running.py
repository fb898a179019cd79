"""Without a GIL, one thread looks at what another is just then replacing and freeing."""

import textwrap

import pytest
from support import FREE_THREADED, script_output

pytestmark = pytest.mark.skipif(not FREE_THREADED, reason="a GIL makes each read one step")

RACE = """
import io, time, treadle

{case}

def keep(action):
    action()
    while time.monotonic() < end:
        action()

def main():
    with treadle.Group() as group:
        group.spawn(keep, change)
        group.spawn(keep, look)
    print("survived")

def dumped():
    treadle.dump(text := io.StringIO())
    return text.getvalue()

end = time.monotonic() + 1
treadle.run(main, carriers=3)
"""

CASES = {
    "what a thread waits on": """
        from treadle.runtime.diagnostics.dump import _describe_members as describe_members
        from treadle.runtime.sched.registry import REGISTRY
        def change():
            treadle.spawn(int).join()
        def look():
            for task in REGISTRY.tasks() * 100:  # this part of a dump is too small a share of the whole
                assert describe_members([task])[0].startswith("  ")
    """,
    "the frames of a running thread": """
        def descend(depth):
            return descend(depth - 1) if depth else sum(range(2000))
        def change():
            descend(300)
        def look():
            assert "in look" in dumped()
    """,
    "the handle of a thread that ends": """
        def change():
            done = treadle.Semaphore(0)
            for _ in range(20):
                treadle.spawn(done.release)
            for _ in range(20):
                done.acquire()
        def look():
            assert all(thread.priority == 0 for thread in treadle.threads())
    """,
    "the function of a thread that ends": """
        import functools
        from treadle.runtime.sched.naming import name_of
        from treadle.runtime.sched.registry import REGISTRY
        def change():
            treadle.spawn(functools.partial(lambda: None)).join()
        def look():
            assert all(map(name_of, REGISTRY.tasks() * 100))
    """,
    "a name": """
        thread = treadle.Thread(name="name 0")
        def change():
            for number in range(100):
                thread.name = f"name {number}"
        def look():
            assert all(thread.name.startswith("name ") for _ in range(100))
    """,
    "the owner of a mutex": """
        mutex = treadle.Mutex()
        def hold():
            mutex.acquire(False)
            mutex.release()
        def change():
            treadle.spawn(hold).join()
        def look():
            assert all("locked" in text for text in map(repr, [mutex] * 100))
    """,
}


@pytest.mark.parametrize("case", CASES)
def test_a_reader_never_gets_what_has_been_freed(case):
    script = RACE.format(case=textwrap.dedent(CASES[case]))
    assert script_output(script, env={"PYTHONMALLOC": "debug"}) == "survived"


def test_an_uncompiled_dump_survives_an_os_thread_that_runs(uncompiled):
    script = """
        import io, threading, time, treadle
        def descend(depth):
            return descend(depth - 1) if depth else sum(range(2000))
        def work():
            treadle.current()
            while time.monotonic() < end:
                descend(300)
        treadle.current()
        end = time.monotonic() + 1
        threading.Thread(target=work).start()
        while True:
            treadle.dump(text := io.StringIO())
            assert "in <module>" in text.getvalue()
            if time.monotonic() > end:
                break
        print("survived")
    """
    assert script_output(script, env=uncompiled | {"PYTHONMALLOC": "debug"}) == "survived"


def test_a_child_that_was_forked_during_a_pause_can_dump():
    script = """
        import gc, io, os, signal, threading, treadle, warnings
        warnings.simplefilter("ignore", DeprecationWarning)
        def collect():
            while not done:
                gc.collect()
                collected.set()
        treadle.current()
        done, collected, codes = False, threading.Event(), set()
        threading.Thread(target=collect).start()
        collected.wait()
        for _ in range(5):
            if not (child := os.fork()):
                signal.alarm(5)
                treadle.dump(io.StringIO())
                os._exit(0)
            codes.add(os.waitpid(child, 0)[1])
        done = True
        print(codes)
    """
    assert script_output(script) == "{0}"


def test_a_block_that_another_thread_ends_does_not_come_back():
    script = """
        import time, treadle
        def shielded():
            with treadle.shield():
                yield
        def close_them():
            while not done:
                if handed:
                    handed[0].close()
                    handed.clear()
        def main():
            global done
            treadle.spawn(close_them)
            try:
                for turn in range(20_000):
                    next(generator := shielded())
                    with treadle.timeout(None):
                        handed.append(generator)
                        for _ in range(turn % 40):
                            pass
                    while handed:
                        pass
                    treadle.current().cancel()
                    try:
                        treadle.checkpoint()
                    except treadle.Cancelled:
                        if time.monotonic() > end:
                            break
                    else:
                        return "still shielded"
            finally:
                done = True
            return "cancelled each time"
        handed, done, end = [], False, time.monotonic() + 1
        print(treadle.run(main, carriers=2))
    """
    assert script_output(script) == "cancelled each time"
