"""To CPython each green thread is a thread: what is kept for each thread is kept for each green thread."""

import asyncio
import contextvars
import decimal
import gc
import importlib
import io
import sys
import threading
import weakref

import pytest
import treadle
from support import FREE_THREADED, NATIVE, PATIENCE, migrate, script_output, spin_until, wait_until, wait_until_blocked

pytestmark = pytest.mark.migration


def be_displaced():
    """Let other threads run here, and resume elsewhere if the engine can."""
    treadle.yield_now()
    if NATIVE:
        migrate()


def run_all(function, count, **options):
    with treadle.Runtime(**options):
        return [thread.join() for thread in [treadle.spawn(function, number) for number in range(count)]]


@pytest.mark.native
def test_200_threads_each_read_their_own(carriers):
    variable, local, arrived = contextvars.ContextVar("variable"), threading.local(), []

    def work(number):
        variable.set(number)
        local.number = number
        decimal.getcontext().prec = number + 1
        identity = threading.get_ident()

        def check():
            assert (variable.get(), local.number, threading.get_ident()) == (number, number, identity)
            assert len(str(decimal.Decimal(1) / 3)) == number + 3
            return len(arrived) == 200

        arrived.append(number)
        spin_until(check)
        migrate()
        check()
        return identity

    decimal.getcontext()  # The threads inherit this, and must not share it.
    run_all(work, 200, carriers=carriers, quantum=0.0002)
    assert treadle.stats().preemptions >= 100
    assert treadle.stats().migrations >= 200


def test_spawn_copies_the_context(carriers):
    variable = contextvars.ContextVar("variable")

    def child():
        inherited = variable.get()
        variable.set("child")
        return inherited

    def parent():
        variable.set("at spawn")
        thread = treadle.spawn(child)
        variable.set("later")
        return thread.join(), variable.get()

    assert treadle.run(parent, carriers=carriers) == ("at spawn", "later")


def test_a_thread_starts_with_a_copy_of_the_decimal_context():
    def child():
        inherited, decimal.getcontext().prec = decimal.getcontext().prec, 9
        return inherited

    with treadle.Runtime(), decimal.localcontext(prec=5) as context:
        assert [treadle.spawn(child, bound=bound).join() for bound in (False, True, False)] == [5, 5, 5]
        assert decimal.getcontext() is context
        assert context.prec == 5


def test_the_exception_being_handled_is_the_threads_own(carriers):
    def handling(number):
        try:
            raise IndexError(number)
        except IndexError:
            be_displaced()
            yield sys.exception().args

    def work(number):
        assert sys.exception() is None
        try:
            raise KeyError(number)
        except KeyError as error:
            be_displaced()
            assert list(handling(number)) == [(number,)]
            assert treadle.spawn(sys.exception).join() is None
            assert sys.exception() is error
        return sys.exception()

    assert run_all(work, 5, carriers=carriers) == [None] * 5


@pytest.mark.native
def test_a_repr_in_progress_is_the_threads_own():
    class Waiting:
        def __repr__(self):
            arrived.append(True)
            wait_until(lambda: len(arrived) >= 2)
            return "item"

    arrived, shared = [], [Waiting()]
    assert run_all(lambda _: repr(shared), 2, carriers=1) == ["[item]"] * 2


@pytest.mark.native
def test_live_threads_have_distinct_identities(carriers):
    identities = set()

    def work(_):
        identities.add(threading.get_ident())
        wait_until(lambda: len(identities) == 20)

    run_all(work, 20, carriers=carriers)
    assert len(identities - {threading.get_ident()}) == 20


@pytest.mark.native
def test_current_thread_is_named_and_ends_with_the_green_thread(carriers):
    def work():
        mirror = threading.current_thread()
        migrate()
        assert threading.current_thread() is mirror
        assert (mirror.ident, mirror.is_alive()) == (threading.get_ident(), True)
        return mirror

    before = set(threading.enumerate())
    with treadle.Runtime(carriers=carriers):
        mirrors = [treadle.spawn(work, name=f"worker {number}").join() for number in range(5)]
        wait_until(lambda: not set(mirrors) & set(threading.enumerate()))
    assert [mirror.name for mirror in mirrors] == [f"worker {number}" for number in range(5)]
    assert not any(mirror.is_alive() for mirror in mirrors)
    assert set(threading.enumerate()) <= before


def test_an_os_thread_started_from_a_green_one_is_not_a_daemon():
    assert treadle.run(lambda: threading.Thread().daemon) is False


@pytest.mark.native
def test_thread_locals_are_freed_with_the_thread_and_never_inherited(carriers):
    class Value:
        pass

    def work():
        assert not vars(local)
        local.value = Value()
        migrate()
        return weakref.ref(local.value)

    def all_freed():
        gc.collect()  # Free-threaded, an object that was made on another carrier waits for that one, or for this.
        return not any(reference() for reference in references)

    local = threading.local()
    with treadle.Runtime(carriers=carriers):
        references = [treadle.spawn(work).join() for _ in range(5)]
        wait_until(all_freed)


@pytest.mark.native
def test_the_finalizer_of_a_thread_local_may_wait(carriers):
    class Slow:
        def __del__(self):
            treadle.sleep(0.001)
            finalized.append(True)

    local, finalized = threading.local(), []
    run_all(lambda _: setattr(local, "value", Slow()), 5, carriers=carriers)
    assert len(finalized) == 5


@pytest.mark.native
def test_each_thread_runs_its_own_asyncio_loop(carriers):
    async def serve(number):
        loop, task = asyncio.get_running_loop(), asyncio.current_task()
        loops.add(loop)
        wait_until(lambda: len(loops) == 3)
        migrate()
        await asyncio.sleep(0.001)
        assert (asyncio.get_running_loop(), asyncio.current_task()) == (loop, task)
        with pytest.raises(RuntimeError, match="no running event loop"):
            treadle.spawn(asyncio.get_running_loop).join()
        return number

    loops = set()
    assert run_all(lambda number: asyncio.run(serve(number)), 3, carriers=carriers) == [0, 1, 2]


@pytest.mark.native
def test_asynchronous_generator_hooks_are_the_threads_own(carriers):
    def work(_):
        def hook(generator):
            pass

        assert sys.get_asyncgen_hooks() == (None, None)
        sys.set_asyncgen_hooks(hook, hook)
        be_displaced()
        return sys.get_asyncgen_hooks() == (hook, hook)

    assert run_all(work, 4, carriers=carriers) == [True] * 4


@pytest.mark.native
def test_a_module_being_imported_is_not_seen_half_made(carriers, tmp_path, monkeypatch):
    (tmp_path / "slow_to_import.py").write_text("import treadle\ntreadle.sleep(0.02)\nfinished = True\n")
    monkeypatch.syspath_prepend(tmp_path)
    try:
        results = run_all(lambda _: importlib.import_module("slow_to_import").finished, 5, carriers=carriers)
    finally:
        sys.modules.pop("slow_to_import", None)
    assert results == [True] * 5


@pytest.mark.native
def test_a_buffered_file_tells_green_threads_apart(carriers):
    class Slow(io.RawIOBase):
        def writable(self):
            return True

        def write(self, data):
            treadle.sleep(0.001)
            written.extend(data)
            return len(data)

    written = bytearray()
    with io.BufferedWriter(Slow(), buffer_size=4) as file:
        run_all(lambda number: file.write(bytes([number]) * 8), 10, carriers=carriers)
    assert sorted(written) == sorted(list(range(10)) * 8)


def room_to_recurse():
    try:
        return room_to_recurse() + 1
    except RecursionError:
        return 0


def test_recursion_depth_is_the_threads_own(carriers):
    def descend(depth):
        return descend(depth - 1) if depth else gate.acquire(timeout=PATIENCE) and room_to_recurse()

    gate = treadle.Semaphore(0)
    with treadle.Runtime(carriers=carriers):
        alone = treadle.spawn(room_to_recurse).join()
        deep = [treadle.spawn(descend, 600) for _ in range(4)]
        wait_until_blocked(*deep)
        beside = treadle.spawn(room_to_recurse).join()
        gate.release(4)
        assert [thread.join() for thread in deep] == [alone - 601] * 4
    assert beside == alone


@pytest.mark.parametrize("change", [500, -500])
def test_parked_threads_see_a_new_recursion_limit(carriers, change):
    def work():
        before = room_to_recurse()
        gate.acquire()
        return room_to_recurse() - before

    gate, limit = treadle.Semaphore(0), sys.getrecursionlimit()
    try:
        with treadle.Runtime(carriers=carriers):
            threads = [treadle.spawn(work) for _ in range(4)]
            wait_until_blocked(*threads)
            sys.setrecursionlimit(limit + change)
            gate.release(4)
    finally:
        sys.setrecursionlimit(limit)
    assert [thread.join() for thread in threads] == [change] * 4


def test_collection_goes_on_after_a_slow_finalizer(carriers):
    """A collector that was switched out would leave collection off for whoever ran next.

    This needs a small heap: a collection that keeps every slot for a second makes the pool grow.
    """
    script = """
        import gc, sys, weakref, treadle
        from support import spin_for

        class Cycle:
            def __init__(self, seconds):
                self.me, self.seconds = self, seconds

            def __del__(self):
                collecting.append(self.seconds)
                spin_for(self.seconds)
                collecting.remove(self.seconds)

        def collect():
            for _ in range(3):
                Cycle(0.02)
                gc.collect(0)

        def watch(collector):
            overlaps = 0
            while collector.is_alive():
                overlaps += bool(collecting)
            reference = weakref.ref(Cycle(0))
            gc.collect()
            return overlaps, reference()

        gc.disable()  # or the main thread might be the collector
        collecting, carriers = [], int(sys.argv[1])
        with treadle.Runtime(carriers=carriers, max_carriers=carriers, quantum=0.0005):
            overlaps, survivor = treadle.spawn(lambda: watch(treadle.spawn(collect))).join()
        print(survivor, treadle.stats().preemptions, overlaps)
    """
    survivor, preemptions, overlaps = script_output(script, carriers).split()
    assert survivor == "None"
    if carriers == 1:
        assert int(preemptions) > 0
        assert int(overlaps) <= 1


def test_the_collector_leaves_a_parked_threads_objects_alone(carriers):
    def work(number):
        cycle = [number]
        cycle.append(cycle)
        return [[number], gate.acquire(), cycle[1][0]]

    gate = treadle.Semaphore(0)
    with treadle.Runtime(carriers=carriers):
        threads = [treadle.spawn(work, number) for number in range(10)]
        wait_until_blocked(*threads)
        gc.collect()
        gate.release(10)
    assert [thread.join() for thread in threads] == [[[number], True, number] for number in range(10)]


def test_a_switch_in_the_middle_of_freeing_a_deep_structure(carriers):
    """CPython frees nested containers through a list that it keeps for each thread."""

    class Leaf:
        def __del__(self):
            treadle.yield_now()
            freed.append(True)

    def work(_):
        nest = None
        for _ in range(300):
            nest = [Leaf(), nest, Leaf()]

    freed = []
    run_all(work, 4, carriers=carriers)
    assert len(freed) == 2400


@pytest.mark.native
def test_what_is_dropped_after_a_move_is_freed_though_every_carrier_goes_idle():
    script = """
        import gc, threading, treadle
        from support import PATIENCE, migrate

        class Resource:
            def __del__(self):
                with mutex:  # A finalizer may wait, whoever runs it.
                    freed.release()

        def hold():
            with mutex:
                treadle.sleep(0.005)

        def main():
            for _ in range(20):
                with treadle.no_preempt():
                    resource, maker = Resource(), threading.get_native_id()
                while threading.get_native_id() == maker:
                    migrate()
                treadle.spawn(hold)
                treadle.sleep(0.002)
                del resource
                assert freed.acquire(timeout=PATIENCE)
            return treadle.stats().migrations

        gc.disable()
        freed, mutex = treadle.Semaphore(0), treadle.Mutex()
        print(treadle.run(main, carriers=3))
    """
    assert int(script_output(script)) >= 20


@pytest.mark.native
@pytest.mark.skipif(not FREE_THREADED, reason="with a GIL, an object is freed where it is dropped")
def test_an_idle_carrier_that_blocks_in_a_finalizer_is_replaced():
    """It has the only slot, and the thread that could end its wait needs one."""
    script = """
        import ctypes, gc, os, treadle
        from support import wait_until_blocked

        class Resource:
            def __del__(self):
                blocked.set()
                read(reader, ctypes.create_string_buffer(1), 1)

        def unblock():
            blocked.wait()
            os.write(writer, b"!")

        gc.disable()
        read, (reader, writer), blocked = ctypes.CDLL(None).read, os.pipe(), treadle.Event()
        with treadle.Runtime(carriers=1):
            made = []
            treadle.spawn(lambda: made.append(Resource())).join()
            unblocker = treadle.spawn(unblock)
            wait_until_blocked(unblocker)
            made.clear()
            unblocker.join()
        print("done")
    """
    assert script_output(script) == "done"
