"""The hooks that are always on: `threading`'s locks and conditions, and the library code that relies on them."""

import concurrent.futures
import io
import logging
import queue
import threading
import time

import pytest
import treadle
from support import PATIENCE, be_preempted, script_output, spin_for, spin_until, wait_until, wait_until_blocked
from treadle.sync.parking_lot import PARKING_LOT

native = pytest.mark.native
EARLY = {"Lock": threading.Lock(), "RLock": threading.RLock()}
EARLY_METHODS = {name: (lock.acquire, lock.release) for name, lock in EARLY.items()}


@pytest.fixture
def runtime(carriers):
    before = PARKING_LOT.count, PARKING_LOT.heirs
    with treadle.Runtime(carriers=carriers, max_carriers=4, quantum=0.0005) as runtime:
        yield runtime
    assert (PARKING_LOT.count, PARKING_LOT.heirs) == before


@pytest.fixture(params=[threading.Lock, threading.RLock], ids=["Lock", "RLock"])
def lock(request):
    return request.param()


def parked(fn, *args):
    thread = treadle.spawn(fn, *args, daemon=True)
    wait_until_blocked(thread)
    return thread


def green(fn, *args):
    return treadle.spawn(fn, *args, daemon=True).join(PATIENCE)


def pass_through(lock):
    with lock:
        return True


def assert_cancelled(thread):
    with pytest.raises(treadle.ThreadCancelled):
        thread.join(PATIENCE)


@native
@pytest.mark.parametrize("name", EARLY)
def test_more_threads_than_carriers_wait_for_a_preempted_holder(runtime, name):
    acquire, release = EARLY_METHODS[name]

    def visit():
        acquire()
        release()

    def hold():
        with EARLY[name]:
            visitors = [treadle.spawn(visit) for _ in range(200)]
            spin_until(lambda: all(visitor.wait_reason == "lock" for visitor in visitors))
            be_preempted()
        for visitor in visitors:
            visitor.join()

    green(hold)


@native
def test_green_and_os_threads_exclude_each_other(runtime, lock):
    total = 0

    def count(pause):
        nonlocal total
        for step in range(100):
            with lock:
                seen = total
                if step % 10 == 0:
                    pause()
                total = seen + 1

    outsiders = [threading.Thread(target=count, args=[lambda: time.sleep(0)]) for _ in range(2)]
    threads = [treadle.spawn(count, treadle.yield_now) for _ in range(20)]
    for thread in outsiders:
        thread.start()
    for thread in threads + outsiders:
        thread.join(PATIENCE)
    assert total == 2200


@native
def test_a_thread_that_keeps_retaking_the_lock_starves_nobody(runtime, lock):
    done = False

    def hog():
        while not done:
            with lock:
                treadle.sleep(0.0003)

    hogs = [parked(hog) for _ in range(2)]
    try:
        assert all(green(pass_through, lock) for _ in range(5))
    finally:
        done = True
    for thread in hogs:
        thread.join(PATIENCE)


@native
def test_a_timed_acquire_parks(runtime, lock):
    with lock:
        start = time.monotonic()
        assert green(lock.acquire, True, 0.005) is False
        assert time.monotonic() - start >= 0.005
        assert green(lock.acquire, False) is green(lambda: lock.acquire(timeout=0)) is False
        waiter = parked(lambda: lock.acquire(blocking=True, timeout=PATIENCE) and not lock.release())
        assert waiter.wait_reason == "lock"
    assert waiter.join(PATIENCE) is True


@pytest.mark.parametrize(
    ("args", "keywords"),
    [
        ((False, 1), {}),
        ((True, -2), {}),
        ((True, None), {}),
        ((True, float("nan")), {}),
        ((), {"timeout": 1e100}),
        ((), {"timeout": 10**400}),
        ((), {"timeout": "1"}),
        ((), {"patience": 1}),
        ((True, 1, 2), {}),
    ],
)
def test_bad_arguments_are_refused_in_the_usual_words(lock, args, keywords):
    def refusal():
        with pytest.raises((TypeError, ValueError, OverflowError)) as caught:
            lock.acquire(*args, **keywords)
        return repr(caught.value)

    assert treadle.run(refusal) == refusal()


@native
def test_taking_a_lock_is_not_a_cancellation_point(runtime, lock):
    steps = []

    def visit():
        steps.append(pass_through(lock))
        treadle.checkpoint()

    with lock:
        visitor = parked(visit)
        visitor.cancel()
        assert visitor.wait_reason == "lock"
    assert_cancelled(visitor)
    assert steps == [True]


@native
def test_a_stopped_waiter_does_not_hold_up_the_rest(runtime, lock):
    with lock:
        first, second = parked(pass_through, lock), parked(pass_through, lock)
        first.stop()
    assert second.join(PATIENCE)
    first.resume()
    assert first.join(PATIENCE)


@native
def test_ctrl_c_ends_a_wait_for_a_lock():
    source = """
        import os, signal, threading, treadle
        from support import *

        def interrupt(main):
            wait_until_blocked(main)
            os.kill(os.getpid(), signal.SIGINT)

        def main():
            lock = threading.Lock()
            lock.acquire()
            treadle.spawn(interrupt, treadle.current())
            try:
                lock.acquire()
            except KeyboardInterrupt:
                print("interrupted")

        treadle.run(main)
    """
    assert script_output(source) == "interrupted"


def test_a_green_thread_joins_os_threads(runtime):
    def start_and_join():
        thread = threading.Thread(target=time.sleep, args=[0.01])
        thread.start()
        thread.join()
        return thread.is_alive()

    assert green(start_and_join) is False


def test_a_cancellation_does_not_split_the_start_of_an_os_thread(runtime):
    def start():
        thread = threading.Thread(target=int)
        treadle.current().cancel()
        thread.start()
        thread.join()
        with pytest.raises(treadle.Cancelled):
            treadle.checkpoint()

    green(start)


# Conditions


def await_notice(condition):
    with condition:
        return condition.wait()


def test_a_cancelled_waiter_retakes_the_lock_and_uses_up_no_notify(runtime, lock):
    condition = threading.Condition(lock)
    first, second = parked(await_notice, condition), parked(await_notice, condition)
    assert first.wait_reason == "condition"
    with condition:
        first.cancel()
        wait_until(lambda: first.wait_reason != "condition")
        condition.notify()
        assert first.is_alive()
    assert_cancelled(first)
    assert second.join(PATIENCE) is True
    assert not condition._waiters and green(pass_through, lock)


def test_a_notified_waiter_keeps_its_notify_when_cancelled(runtime, lock):
    condition = threading.Condition(lock)
    waiter = parked(await_notice, condition)
    with condition:
        condition.notify()
        waiter.cancel()
    assert waiter.join(PATIENCE) is True


@native
def test_a_wait_restores_the_depth_of_a_contended_rlock(runtime):
    condition = threading.Condition()

    def wait_deeply():
        with condition, condition, condition:
            condition.wait()
        return condition._is_owned()

    waiter = parked(wait_deeply)
    with condition:
        condition.notify()
        wait_until(lambda: waiter.wait_reason == "lock")
    assert waiter.join(PATIENCE) is False


def test_a_cancelled_waiter_does_not_wake_the_next_round_of_an_event(runtime):
    event = threading.Event()
    early = parked(event.wait)
    early.stop()
    early.cancel()
    event.set()
    event.clear()
    late = parked(event.wait)
    early.resume()
    assert_cancelled(early)
    assert late.wait_reason == "condition"
    event.set()
    assert late.join(PATIENCE) is True


def event_case():
    event = threading.Event()
    return event.wait, event.set, True


def queue_case():
    items = queue.Queue()
    return items.get, lambda: items.put("item"), "item"


def full_queue_case():
    items = queue.Queue(1)
    items.put("first")
    return lambda: items.put("second"), items.get, None


def future_case():
    future = concurrent.futures.Future()
    return future.result, lambda: future.set_result("value"), "value"


def semaphore_case():
    semaphore = threading.Semaphore(0)
    return semaphore.acquire, semaphore.release, True


@pytest.mark.parametrize("case", [event_case, queue_case, full_queue_case, future_case, semaphore_case])
def test_a_wait_can_be_cancelled_or_timed_out_and_leaves_the_object_whole(runtime, case):
    wait, satisfy, value = case()

    def wait_briefly():
        with pytest.raises(TimeoutError), treadle.timeout(0.002):
            wait()

    cancelled, survivor = parked(wait), parked(wait)
    green(wait_briefly)
    cancelled.cancel()
    satisfy()
    assert_cancelled(cancelled)
    assert survivor.join(PATIENCE) == value


def test_a_condition_keeps_its_own_rules(runtime):
    def misuse():
        condition = threading.Condition()
        with pytest.raises(RuntimeError, match="un-acquired"):
            condition.wait()
        with condition:
            assert [condition.wait(timeout) for timeout in (-1, 0, 0.001)] == [False] * 3
            for timeout, error in (("1", TypeError), (1e100, OverflowError)):
                with pytest.raises(error):
                    condition.wait(timeout)
        return list(condition._waiters)

    assert green(misuse) == []


@native
def test_a_queue_loses_nothing_to_consumers_that_time_out(runtime):
    items, taken = queue.Queue(3), []

    def consume():
        while len(taken) < 500:
            try:
                with treadle.timeout(0.0002):
                    taken.append(items.get())
            except TimeoutError:
                pass

    consumers = [treadle.spawn(consume) for _ in range(10)]
    for item in range(500):
        items.put(item, timeout=PATIENCE)
    for consumer in consumers:
        consumer.join(PATIENCE)
    assert sorted(taken) == list(range(500))


# Library code under preemption


@native
def test_log_records_stay_whole(runtime):
    class SlowStream(io.StringIO):
        def write(self, text):
            super().write(text[:3])
            if self.tell() == 3:
                be_preempted()
            spin_for(0.0003)
            super().write(text[3:])

    stream = SlowStream()
    logger = logging.Logger("whole")
    logger.addHandler(logging.StreamHandler(stream))
    with treadle.Group() as group:
        for number in range(40):
            group.spawn(lambda number=number: [logger.warning("%d says %d", number, line) for line in range(5)])
    assert sorted(stream.getvalue().splitlines()) == sorted(f"{n} says {line}" for n in range(40) for line in range(5))


@native
def test_imports_run_once_and_nobody_sees_half_a_module(tmp_path):
    source = """
        import importlib, pathlib, sys, treadle
        from support import *

        class SlowFinder:  # finders run under the interpreter's own import lock
            def find_spec(self, name, path, target=None):
                spin_for(0.002)

        for number in range(20):
            work = "spin_for(0.002)" if number else "be_preempted()"
            text = f"import __main__, support; __main__.runs.append(__name__); support.{work}; done = True"
            pathlib.Path(sys.argv[1], f"slow{number}.py").write_text(text)
        sys.path.insert(0, sys.argv[1])
        sys.meta_path.insert(0, SlowFinder())
        runs = []
        with treadle.Runtime(carriers=1, max_carriers=2, quantum=0.0005):
            threads = [treadle.spawn(lambda n=n: importlib.import_module(f"slow{n % 20}").done) for n in range(200)]
            print(all(thread.join() for thread in threads), len(runs))
    """
    assert script_output(source, tmp_path) == "True 20"


@native
@pytest.mark.parametrize(("threads", "most"), [(40, 32), pytest.param(1000, 256, marks=pytest.mark.slow)])
def test_a_buffered_writer_over_a_stream_that_sleeps_loses_nothing(threads, most):
    source = """
        import io, sys, warnings, treadle
        warnings.filterwarnings("ignore", "treadle: every carrier is blocked")
        threads, most = map(int, sys.argv[1:])
        received = bytearray()

        class Sleepy(io.RawIOBase):
            def writable(self):
                return True

            def write(self, data):
                treadle.sleep(0.001 if received else 0.05)
                received.extend(data)
                return len(data)

        lines = [b"%07d\\n" % number for number in range(threads)]
        with treadle.Runtime(max_carriers=most), io.BufferedWriter(Sleepy(), 32) as writer, treadle.Group() as group:
            for line in lines:
                group.spawn(writer.write, line)
        print(sorted(bytes(received).splitlines(True)) == lines)
    """
    assert script_output(source, threads, most) == "True"
