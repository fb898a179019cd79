"""A thread resumes on another carrier with everything on its stack intact, unless foreign code is on that stack."""

import ctypes
import functools
import gc
import json
import os
import re
import sys
import threading
import traceback

import pytest
import treadle
from support import PATIENCE, migrate, script_output, spin_until, spinners, wait_until

pytestmark = [pytest.mark.migration, pytest.mark.native]


def test_a_spinner_resumes_on_another_os_thread():
    def wander():
        origin = threading.get_native_id()
        with spinners(3):
            spin_until(lambda: threading.get_native_id() != origin)

    treadle.run(wander, carriers=3, quantum=0.0005)
    assert treadle.stats().preemptions > 0
    assert treadle.stats().migrations > 0


class Moving:
    """Migrates inside each special method, under whichever C function called it."""

    def __repr__(self):
        return migrate() and "moved"

    def __hash__(self):
        return migrate() and 7

    def __getattr__(self, name):
        return migrate() and name

    def __index__(self):
        return migrate() and 3


def moving(value):
    migrate()
    return value


def through_generators():
    def inner():
        yield moving(1)
        yield moving(2)

    def outer():
        yield from inner()

    return sum(outer())


def through_a_finalizer():
    class Mortal:
        def __del__(self):
            seen.append(moving("finalized"))

    seen = []
    [[{"key": Mortal()}]]
    return seen


def through_an_exception():
    def fail(_):
        migrate()
        raise KeyError("far away")

    try:
        sorted([1], key=fail)
    except KeyError as error:
        return error.args


@pytest.mark.parametrize(
    ("work", "expected"),
    [
        pytest.param(lambda: sorted([2, 3, 1], key=lambda n: moving(-n)), [3, 2, 1], id="sorted"),
        pytest.param(lambda: json.loads("[{}, {}]", object_hook=lambda _: moving(1)), [1, 1], id="json"),
        pytest.param(lambda: re.sub(r"\d", lambda match: moving(match[0] * 2), "a1b2"), "a11b22", id="re"),
        pytest.param(lambda: functools.reduce(lambda a, b: moving(a * b), [1.5, 2.0, 4.0]), 12.0, id="reduce"),
        pytest.param(lambda: functools.cache(moving)(5), 5, id="cache"),
        pytest.param(lambda: repr({1: [Moving()]}), "{1: [moved]}", id="repr"),
        pytest.param(lambda: hash((Moving(), 1)), hash((7, 1)), id="hash"),
        pytest.param(lambda: Moving().anything, "anything", id="getattr"),
        pytest.param(lambda: "ab" * Moving(), "ababab", id="index"),
        pytest.param(lambda: eval("moving(6) * 7"), 42, id="eval"),
        pytest.param(through_generators, 3, id="generators"),
        pytest.param(through_a_finalizer, ["finalized"], id="finalizer"),
        pytest.param(through_an_exception, ("far away",), id="exception"),
    ],
)
def test_a_thread_moves_under_the_interpreters_own_c_frames(carriers, work, expected):
    assert treadle.run(work, carriers=carriers) == expected


def test_a_deep_stack_moves_whole(carriers):
    def descend(depth):
        mine = [depth, depth * 0.5]
        if depth:
            [below] = map(descend, [depth - 1])
        else:
            before = traceback.format_stack()[:-1]
            migrate()
            gc.collect()
            assert traceback.format_stack()[:-1] == before
            below = 0
        assert sys._getframe().f_locals["mine"] == [depth, depth * 0.5]
        return below + mine[0]

    assert treadle.run(descend, 100, carriers=carriers, stack_size=8 << 20) == 5050


def test_an_rlock_made_before_the_runtime_follows_its_owner():
    script = """
        import os, threading
        lock = threading.RLock()
        import treadle

        def intrude(origin, reader, attempts):
            if threading.get_native_id() == origin:
                attempts.append(lock.acquire(blocking=False))
                os.read(reader, 1)

        def own():
            with lock:
                treadle.sleep(0.001)
                origin, attempts, (reader, writer) = threading.get_native_id(), [], os.pipe()
                intruders = []
                while not attempts or threading.get_native_id() == origin:
                    intruders.append(treadle.spawn(intrude, origin, reader, attempts))
                    treadle.yield_now()
                assert lock.acquire(blocking=False)
                lock.release()
                os.close(writer)
                for intruder in intruders:  # a late one would take the lock for good
                    intruder.join()
            return any(attempts), treadle.stats().migrations > 0, treadle.spawn(use).join()

        def use():
            with lock:
                return "free"

        for carriers in 1, 3:
            print(*treadle.run(own, carriers=carriers))
    """
    assert script_output(script).splitlines() == ["False True free"] * 2


@pytest.mark.parametrize("setting", [{"PYTHONMALLOC": "debug"}, {"PYTHONTRACEMALLOC": "3"}], ids=lambda env: min(env))
def test_threads_move_under_an_allocator_hook(setting):
    script = """
        import treadle
        from support import migrate, spinners

        def main():
            with spinners(2):
                return len([migrate() for _ in range(5)])

        print(*[treadle.run(main, carriers=carriers, quantum=0.0005) for carriers in (1, 3)])
    """
    assert script_output(script, env=setting) == "5 5"


def test_a_sqlite_connection_belongs_to_its_green_thread(carriers):
    sqlite3 = pytest.importorskip("sqlite3")

    def main():
        database = sqlite3.connect(":memory:")
        database.create_function("twice", 1, lambda n: treadle.sleep(0.0005) or sum(n for _ in range(2)))
        with spinners(2):
            for n in range(4):
                migrate()
                assert database.execute("select twice(?)", (n,)).fetchone() == (2 * n,)
        with pytest.raises(sqlite3.ProgrammingError, match="same thread"):
            treadle.spawn(database.execute, "select 1").join()
        database.close()

    treadle.run(main, carriers=carriers, quantum=0.0005)


def under_qsort(library, callback):
    """Call `callback` from libc. `PyDLL` keeps the GIL meanwhile, as Cython and pybind11 do; `CDLL` drops it."""
    results = []
    compare = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)(
        lambda a, b: results.append(callback()) or 0
    )
    library(None).qsort((ctypes.c_int * 2)(), ctypes.c_size_t(2), ctypes.c_size_t(4), compare)
    return results[0]


@pytest.mark.parametrize("library", [ctypes.CDLL, ctypes.PyDLL])
def test_a_thread_that_waits_under_foreign_frames_stays_on_its_carrier(carriers, library):
    def wait_in_every_way():
        homes = {threading.get_native_id()}
        for _ in range(5):
            for wait in [treadle.yield_now, lambda: treadle.sleep(0.001), lambda: treadle.spawn(int).join()]:
                wait()
                homes.add(threading.get_native_id())
        return homes

    def main():
        with spinners(carriers):
            homes = under_qsort(library, wait_in_every_way)
        migrate()
        return homes

    assert len(treadle.run(main, carriers=carriers, quantum=0.0005)) == 1


@pytest.mark.parametrize("library", [ctypes.CDLL, ctypes.PyDLL])
def test_a_thread_that_spins_under_foreign_frames_gives_way_through_a_spare(library):
    def spin_for_a_rival():
        home, rivals = threading.get_native_id(), []
        treadle.spawn(lambda: rivals.append(threading.get_native_id()))
        spin_until(lambda: rivals)
        return home, threading.get_native_id(), rivals[0]

    home, afterwards, rival = treadle.run(under_qsort, library, spin_for_a_rival, carriers=1)
    assert home == afterwards != rival


def test_an_extension_that_calls_python_directly_is_foreign_too():
    """No callback is involved, so only the return addresses on the stack give the extension away."""
    call = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object)(("PyObject_CallNoArgs", ctypes.pythonapi))

    def wait_beside_a_blocked_carrier():
        homes = {threading.get_native_id()}
        reader, writer = os.pipe()
        blocker = treadle.spawn(os.read, reader, 1)
        for _ in range(10):
            treadle.sleep(0.001)
            homes.add(threading.get_native_id())
        os.close(writer)
        blocker.join(PATIENCE)
        os.close(reader)
        return homes

    assert len(treadle.run(call, wait_beside_a_blocked_carrier, carriers=1)) == 1


def test_a_bound_thread_keeps_an_os_thread_to_itself(carriers):
    def homes():
        seen = set()
        for _ in range(10):
            treadle.sleep(0.0005)
            treadle.yield_now()
            seen.add(threading.get_native_id())
        return seen

    with treadle.Runtime(carriers=carriers):
        bound, others = treadle.spawn(homes, bound=True), [treadle.spawn(homes) for _ in range(5)]
        wait_until(lambda: not bound.is_alive())
        assert len(bound.join()) == 1
        assert not any(bound.join() & other.join() for other in others)
