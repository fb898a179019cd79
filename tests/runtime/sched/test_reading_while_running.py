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
        from treadle.runtime.diagnostics.dump import _describe_member as describe_member
        from treadle.runtime.sched.registry import REGISTRY
        def change():
            treadle.spawn(int).join()
        def look():
            for task in REGISTRY.tasks() * 100:  # this part of a dump is too small a share of the whole
                assert describe_member(task).startswith("  ")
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
