"""Threads that need an OS thread each get one at once, hold nobody up, and show in `stats` and `dump`."""

import ctypes
import io
import os
import pickle
import sqlite3
import warnings
from contextlib import closing

import pytest
import treadle
from support import PATIENCE, os_thread_count, wait_until, wait_until_blocked

pytestmark = pytest.mark.native

CROWD = 600


def read_in_c(reader):
    return ctypes.CDLL(None).read(reader, ctypes.create_string_buffer(1), 1)


def test_the_pool_grows_for_a_crowd_with_no_warning_and_shrinks_again(pipe):
    reader, writer = pipe
    with warnings.catch_warnings(record=True) as caught, treadle.Runtime(carriers=1):
        warnings.simplefilter("always")
        lean = os_thread_count()
        threads = [treadle.spawn(read_in_c, reader) for _ in range(CROWD)]
        try:
            wait_until(lambda: treadle.stats().held_by == {"_ctypes": CROWD})
        finally:
            os.write(writer, bytes(CROWD))
        assert [thread.join(PATIENCE) for thread in threads] == [1] * CROWD
        wait_until(lambda: os_thread_count() <= lean)
    assert caught == []


def test_a_timer_passes_a_queue_of_threads_that_each_take_a_carrier(pipe):
    def block():
        entered.append(True)
        if len(entered) == 50:
            os.write(bell, b"x")
        read_in_c(reader)

    def bystander():
        treadle.wait_readable(ear)
        treadle.sleep(0.001)
        return len(entered)

    (reader, writer), (ear, bell), entered = pipe, os.pipe(), []
    with open(ear), open(bell, "w"), treadle.Runtime(carriers=1):
        witness = treadle.spawn(bystander)
        wait_until_blocked(witness)
        try:
            treadle.spawn(lambda: [treadle.spawn(block) for _ in range(CROWD)], policy=treadle.Policy.FIFO)
            assert witness.join(PATIENCE) < CROWD
        finally:
            os.write(writer, bytes(CROWD))


def test_a_thread_that_comes_back_to_compute_beside_a_crowd_is_preempted(pipe):
    def read_then_compute():
        read_in_c(ear)
        while not done:
            pass

    (reader, writer), (ear, bell), done = pipe, os.pipe(), []
    with open(ear), open(bell, "w"), treadle.Runtime(carriers=1):
        try:
            for fn, *args in [[read_then_compute]] * 2 + [[read_in_c, reader]] * 100:
                treadle.spawn(fn, *args)
            wait_until(lambda: treadle.stats().held == 102)
            before = treadle.stats().preemptions
            os.write(bell, b"xx")
            wait_until(lambda: treadle.stats().preemptions > before + 5)
        finally:
            done.append(True)
            os.write(writer, bytes(100))


def test_stats_and_dump_name_each_library(pipe):
    def wait_under_sqlite():
        with closing(sqlite3.connect(":memory:")) as database:
            database.create_function("wait", 0, gate.acquire)
            database.execute("SELECT wait()")

    def wait_pinned():
        os.sched_setaffinity(0, os.sched_getaffinity(0))
        gate.acquire()

    (reader, writer), gate, text = pipe, treadle.Semaphore(0), io.StringIO()
    expected = {"_ctypes": 3, "_sqlite3": 2, "python": 1, "pinned": 1}
    with treadle.Runtime(carriers=1):
        try:
            treadle.spawn(gate.acquire)
            treadle.spawn(gate.acquire, bound=True)
            for fn, *args in (
                [[read_in_c, reader]] * 3 + [[wait_under_sqlite]] * 2 + [[os.read, reader, 1], [wait_pinned]]
            ):
                treadle.spawn(fn, *args)
            wait_until(lambda: treadle.stats().held_by == expected)
            stats = treadle.stats()
            treadle.dump(text)
        finally:
            os.write(writer, bytes(4))
            gate.release(5)
    assert (stats.held, next(iter(stats.held_by))) == (7, "_ctypes")
    assert "held=7, held_by={'_ctypes': 3, " in repr(stats)
    assert pickle.loads(pickle.dumps(stats)).held_by == expected
    assert "  3 holding a carrier: _ctypes\n" in text.getvalue()
    assert "2 threads, sleeping on semaphore, priority 0, holding a carrier: _sqlite3\n" in text.getvalue()
    assert treadle.stats().held == 0


def test_stats_still_unpack_as_thirteen_counts():
    stats = treadle.stats()
    assert len(stats) == 13 and treadle.Stats(*stats) == stats == treadle.Stats(**stats._asdict())
