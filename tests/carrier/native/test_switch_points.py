"""Treadle switches only where CPython could have, and takes no lock that CPython would not."""

import time

import pytest
import treadle
from control import common_output, green_output
from support import FREE_THREADED, script_output

pytestmark = pytest.mark.migration


@pytest.mark.skipif(FREE_THREADED, reason="without a GIL, OS threads lose these updates too")
@pytest.mark.parametrize("engine", [pytest.param("native", marks=pytest.mark.native), "greenlet"])
def test_lines_with_no_call_or_loop_between_them_are_atomic(engine):
    script = """
        import sys, treadle

        def work():
            global total
            rounds = 0
            while treadle.stats().preemptions < 60:
                for _ in range(1000):
                    following = abs(1) + total
                    total = following
                rounds += 1000
            return rounds

        total = 0
        with treadle.Runtime(engine=sys.argv[1], carriers=1, quantum=0.0002):
            threads = [treadle.spawn(work) for _ in range(3)]
        print(sum(thread.join() for thread in threads) - total)
    """
    assert script_output(script, engine) == "0"


@pytest.mark.native
@pytest.mark.parametrize(
    "enter", ["sys.addaudithook(hook), sys.audit('slow')", "sys.settrace(lambda *_: hook('slow')), (lambda: 0)()"]
)
def test_a_thread_is_preempted_inside_a_hook(enter):
    source = f"""
        from support import be_preempted
        def hook(event, *args):
            if event == "slow":
                be_preempted()
                print("preempted")
        call(lambda: ({enter}, sys.settrace(None)))
    """
    assert green_output(source) == "preempted"


@pytest.mark.native
@pytest.mark.skipif(not FREE_THREADED, reason="with a GIL, OS threads have this race too")
def test_preemption_does_not_let_go_of_a_locked_object():
    source = """
        import gc
        gc.disable()  # a collection lets go of it on OS threads too

        class Job:
            def __init__(self, owner):
                self.owner = owner

            def __eq__(self, other):
                sum(range(2000))
                return self.owner == other.owner

        def work(owner):
            barrier.wait()
            for _ in range(1500):
                jobs.append(Job(owner))
                jobs.remove(Job(owner))
            barrier.wait()

        jobs, barrier = [Job(None)], threading.Barrier(6)
        join(*[start(work, owner) for owner in range(6)])
        assert not GREEN or treadle.stats().handoffs, "nobody was interrupted in there"
        print(len(jobs))
    """
    assert common_output(source, env={"TREADLE_CARRIERS": "2"}) == "1"


@pytest.mark.native
@pytest.mark.skipif(not FREE_THREADED, reason="with a GIL, OS threads have this race too")
def test_spares_start_without_letting_go_of_a_locked_object():
    source = """
        import ctypes, gc
        gc.disable()

        class Job:
            def __eq__(self, other):
                global is_locked
                is_locked = True
                while not all(are_blocked):  # any wait would let go of the list
                    pass
                length = len(jobs)
                seen.append(length)
                return True

        def block(number):
            wait_until(lambda: intrudes)
            are_blocked[number][:] = [True]
            read(reader, ctypes.create_string_buffer(1), 1)

        def intrude():
            global intrudes
            wait_until(lambda: is_locked)
            intrudes = True
            jobs.append(None)

        read, (reader, writer) = ctypes.CDLL(None).read, os.pipe()
        jobs, seen, are_blocked = [Job()], [], tuple([] for _ in range(40))
        is_locked = intrudes = False
        threads = [start(intrude), *[start(block, number) for number in range(40)]]
        call(jobs.remove, Job())
        assert os_thread_count() > 40
        os.close(writer)
        join(*threads)
        print(seen, jobs)
    """
    assert common_output(source, env={"TREADLE_CARRIERS": "2"}) == "[1] [None]"


@pytest.mark.native
def test_threads_switch_while_one_holds_the_loaders_lock():
    source = """
        import ctypes

        def descend(depth):
            return sum(map(descend, [depth - 1])) if depth else time.sleep(0.0001) or 0  # a stack that is new each time

        @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_void_p)
        def on_image(*_):
            call(lambda: print(sum(map(descend, range(10)))))
            return 1

        call(ctypes.CDLL(None).dl_iterate_phdr, on_image, None)
    """
    assert common_output(source) == "0"


@pytest.mark.native
def test_a_cancellation_is_not_raised_inside_a_patched_call():
    source = """
        import queue, traceback
        from treadle.compat.stdlib import queues

        def fill():
            try:
                with treadle.cancel_anywhere():
                    running.set()
                    while True:
                        items.put(0), items.get_nowait()
            except treadle.Cancelled as error:
                files.update(entry.filename for entry in traceback.extract_tb(error.__traceback__))

        files, items = set(), queue.SimpleQueue()
        for _ in range(40):
            running = threading.Event()
            thread = treadle.spawn(fill)
            running.wait()
            thread.cancel()
            thread.join(PATIENCE)
        print("<string>" in files, queues.__file__ in files)
    """
    assert green_output(source) == "True False"


@pytest.mark.native
def test_a_cancellation_does_not_skip_the_blocks_round_a_loop():
    def spin():
        with treadle.timeout(0.002), treadle.cancel_anywhere():
            while time.monotonic():
                pass

    for _ in range(50):
        with pytest.raises(TimeoutError):
            treadle.run(spin)


@pytest.mark.native
def test_relocation_looks_for_a_narrow_range_at_a_random_address():
    source = """
        import ctypes
        ctypes.pythonapi.PyThreadState_Get.restype = ctypes.c_void_p

        def amounts(first):
            yield first
            migrate()
            yield 0

        def main():
            with treadle.no_preempt():
                beyond = ctypes.pythonapi.PyThreadState_Get() + 32768
                print(beyond, sum(amounts(beyond)) == beyond)  # `sum` keeps it in a C variable
        call(main)
    """
    runs = [green_output(source).split() for _ in range(3)]
    assert [kept for _, kept in runs] == ["True"] * 3
    assert len({int(address) >> 32 for address, _ in runs}) > 1
    assert len({int(address) % 2**32 for address, _ in runs}) > 1
