"""A carrier that is stuck in C hands its slot to a spare, and spares retire."""

import ctypes
import hashlib
import os
import select
import threading
import time

import pytest
import treadle
from support import (
    FREE_THREADED,
    PATIENCE,
    migrate,
    os_thread_count,
    run_script,
    spin_until,
    spinners,
    wait_until,
    wait_until_blocked,
)


@pytest.fixture
def pipe():
    reader, writer = os.pipe()
    yield reader, writer
    os.close(reader)
    os.close(writer)


@pytest.mark.parametrize("quantum", [0.002, None])
def test_others_run_while_every_carrier_is_blocked(carriers, pipe, quantum):
    reader, writer = pipe
    with treadle.Runtime(carriers=carriers, quantum=quantum):
        readers = [treadle.spawn(os.read, reader, 1) for _ in range(20)]
        treadle.spawn(os.write, writer, b"x" * 20)
        assert [thread.join(PATIENCE) for thread in readers] == [b"x"] * 20
        assert treadle.stats().carriers == carriers
    assert treadle.stats().handoffs >= 1


@pytest.mark.native
def test_a_timer_fires_while_the_only_carrier_is_blocked(pipe):
    def block():
        with treadle.no_preempt():
            entered.append(True)
            return os.read(reader, 1)

    def nap_then_write():
        wait_until(lambda: entered)
        treadle.sleep(0.02)
        os.write(writer, b"x")

    (reader, writer), entered = pipe, []
    with treadle.Runtime(carriers=1):
        treadle.spawn(nap_then_write)
        assert treadle.spawn(block).join(PATIENCE) == b"x"


def test_others_run_during_a_computation_that_releases_the_gil():
    def main():
        rival = treadle.spawn(threading.get_native_id)
        with treadle.no_preempt():
            home = threading.get_native_id()
            while rival.is_alive():
                hashlib.pbkdf2_hmac("sha256", b"password", b"salt", 50_000)
        return home, rival.join()

    home, elsewhere = treadle.run(main, carriers=1, quantum=None)
    assert home != elsewhere


def test_no_spare_is_started_when_nothing_waits():
    treadle.run(time.sleep, 0.03, carriers=1)
    assert treadle.stats().handoffs == 0


def test_the_surplus_parks_once_the_blocked_carrier_is_back(pipe):
    def take_turns():
        for _ in range(20):
            inside.append(True)
            sum(range(20_000))
            crowds.append(len(inside))
            inside.pop()
            treadle.yield_now()

    (reader, writer), inside, crowds = pipe, [], []
    with treadle.Runtime(carriers=1, quantum=None):
        blocked = treadle.spawn(os.read, reader, 1)
        treadle.spawn(os.write, writer, b"x").join(PATIENCE)
        blocked.join(PATIENCE)
        assert treadle.stats().handoffs >= 1
        for _ in range(4):
            treadle.spawn(take_turns)
    assert crowds == [1] * 80


def test_carriers_that_come_back_to_compute_share_the_places(pipe):
    def read_then_compute():
        with treadle.no_preempt():
            entered.append(True)
            os.read(reader, 1)
        spin_until(lambda: treadle.stats().preemptions >= 10)

    (reader, writer), entered = pipe, []
    with treadle.Runtime(carriers=2):
        threads = [treadle.spawn(read_then_compute) for _ in range(3)]
        wait_until(lambda: len(entered) == 3)
        treadle.spawn(os.write, writer, b"xxx")
        for thread in threads:
            thread.join()
    assert treadle.stats().handoffs >= 2


@pytest.mark.migration
@pytest.mark.native
def test_a_thread_parked_on_a_spare_outlives_it(pipe):
    def park_under_c_frames(number):
        def key(item):
            homes.add(threading.get_native_id())
            gate.acquire()
            return item

        with treadle.no_preempt():  # or it could be moved off its spare before it parks
            os.read(reader, 1)
            return sorted([number], key=key), threading.get_native_id()

    (reader, writer), gate, homes = pipe, treadle.Semaphore(0), set()
    with treadle.Runtime(carriers=1, quantum=None):
        treadle.spawn(int).join()
        lean = os_thread_count()
        threads = [treadle.spawn(park_under_c_frames, number) for number in range(6)]
        try:
            treadle.spawn(os.write, writer, b"x" * 6).join(PATIENCE)
            wait_until_blocked(*threads)
            assert treadle.stats().spares > 0
            wait_until(lambda: treadle.stats().spares == 0 and os_thread_count() <= lean)
            retired = {home for home in homes if not os.path.exists(f"/proc/self/task/{home}")}
            treadle.spawn(migrate).join()  # A new spare must not be mistaken for a retired one.
        finally:
            gate.release(6)
        results = [thread.join() for thread in threads]
    assert retired
    assert [items for items, _ in results] == [[number] for number in range(6)]
    assert not retired & {home for _, home in results}


def test_the_pool_grows_past_its_limit_rather_than_deadlock_and_warns_once():
    result = run_script("""
        import os, treadle

        reader, writer = os.pipe()
        with treadle.Runtime(carriers=1, max_carriers=2):
            readers = [treadle.spawn(os.read, reader, 1) for _ in range(7)]
            treadle.spawn(os.write, writer, b"x" * 7)
        print(b"".join(thread.join() for thread in readers).decode())
    """)
    assert (result.returncode, result.stdout) == (0, "xxxxxxx\n")
    assert len([line for line in result.stderr.splitlines() if "max_carriers" in line]) == 1


@pytest.mark.native
@pytest.mark.native
@pytest.mark.skipif(not FREE_THREADED, reason="with a GIL, a thread that comes back from C has to wait for it")
def test_threads_that_loop_on_short_system_calls_give_their_spares_back():
    def loop():
        while not done:
            os.readlink("/proc/self/exe")

    done = False
    with treadle.Runtime(carriers=3) as runtime:
        threads = [treadle.spawn(loop) for _ in range(20)]
        try:
            wait_until(lambda: sum(thread.cpu_time for thread in threads) > 300 * runtime.quantum)
            stats = runtime.stats()
        finally:
            done = True
    assert stats.preemptions > 100  # a thread that kept its spare would hardly ever be


def test_short_blocking_calls_stay_within_the_limit():
    def nap():
        with treadle.no_preempt():
            inside.append(True)
            crowds.append(len(inside))
            time.sleep(0.002)
            spin_until(lambda: max(crowds) >= 3 or time.sleep(0.002))
            inside.pop()

    inside, crowds = [], []
    with treadle.Runtime(carriers=1, max_carriers=3):
        for thread in [treadle.spawn(nap) for _ in range(40)]:
            thread.join()
    assert max(crowds) == 3


@pytest.mark.native
def test_a_carrier_already_in_a_system_call_is_never_signalled(carriers, pipe):
    class PollFd(ctypes.Structure):
        _fields_ = (("fd", ctypes.c_int), ("events", ctypes.c_short), ("revents", ctypes.c_short))

    libc, (reader, writer) = ctypes.CDLL(None), pipe
    calls = [
        lambda: libc.poll(ctypes.byref(PollFd(reader, select.POLLIN, 0)), 1, -1) - 1,
        lambda: libc.nanosleep((ctypes.c_long * 2)(0, 150_000_000), None),
    ]

    def asleep(task):
        with open(f"/proc/self/task/{task}/stat") as file:
            return file.read().rpartition(")")[2].split()[0] == "S"

    def enter(call, homes):
        homes.append(threading.get_native_id())
        return call()

    with treadle.Runtime(carriers=carriers, quantum=0.0002):
        threads = []
        for call in calls:
            homes = []
            threads.append(treadle.spawn(enter, call, homes))
            wait_until(lambda homes=homes: homes and asleep(homes[0]))
        with spinners(carriers + 1):
            wait_until(lambda: treadle.stats().preemptions >= 50 and not threads[1].is_alive())
        os.write(writer, b"x")
        assert [thread.join() for thread in threads] == [0, 0]
