"""Threads take turns at a file that has no read which is sure not to block, such as a named pipe."""

import math
import os
import time
from contextlib import ExitStack

import pytest
import treadle
from support import wait_until
from treadle.runtime.io import watches
from treadle.sync.io import descriptors, turns


@pytest.fixture
def during_a_turn(tmp_path, monkeypatch):
    """Calls `rival(fd)` in the middle of another thread's read, which goes on when `until(thread)` is true."""
    os.mkfifo(tmp_path / "fifo")
    own, other = (os.open(tmp_path / "fifo", os.O_RDWR) for _ in range(2))
    os.write(own, b"ab")
    plain_read, threads = descriptors._read_some, []

    def play(rival, until):
        def slow_read(fd, size):
            if fd == own:
                threads.append(treadle.spawn(rival, other))
                wait_until(lambda: not threads[0].is_alive() or until(threads[0]))
            return plain_read(fd, size)

        def main():
            assert treadle.read(own, 1) == b"a"
            return threads[0].join()

        monkeypatch.setattr(descriptors, "_read_some", slow_read)
        return treadle.run(main)

    yield play
    treadle.close(own)
    treadle.close(other)


def test_a_time_out_does_not_beat_data_that_waits_for_a_turn(during_a_turn, monkeypatch):
    monkeypatch.setattr(turns, "PATIENCE", math.inf)
    assert during_a_turn(lambda fd: treadle.read(fd, 1, 0), lambda thread: thread.wait_reason == "read") == b"b"


def test_nor_does_the_end_of_a_block(during_a_turn, monkeypatch):
    monkeypatch.setattr(turns, "PATIENCE", math.inf)
    limit = treadle.timeout(0)
    plain_take = descriptors._take

    def rival(fd):
        def take_and_expire(*args):  # past the cancellation point with which a read begins
            lock = plain_take(*args)
            stack.enter_context(limit)
            return lock

        monkeypatch.setattr(descriptors, "_take", take_and_expire)
        with ExitStack() as stack:
            return treadle.read(fd, 1)

    assert during_a_turn(rival, lambda thread: thread.wait_reason == "read") == b"b"
    assert limit.expired


def test_a_turn_that_does_not_end_leaves_the_time_out_in_force(during_a_turn):
    def rival(fd):
        began = time.monotonic()
        with pytest.raises(TimeoutError):
            treadle.read(fd, 1, 0)
        return time.monotonic() - began

    assert during_a_turn(rival, lambda thread: False) >= 0.05


def test_the_wait_for_a_turn_is_no_longer_when_each_try_is(during_a_turn, monkeypatch):
    """Between tries a thread goes through the ready queue, so beside busy threads each can take many slices."""
    plain_is_ready, tries = watches.is_ready, []

    def slow_is_ready(*args):
        tries.append(treadle.sleep(turns.PATIENCE))
        return plain_is_ready(*args)

    def rival(fd):
        monkeypatch.setattr(watches, "is_ready", slow_is_ready)
        treadle.read(fd, 1, 0)

    with pytest.raises(TimeoutError):
        during_a_turn(rival, lambda thread: False)
    assert len(tries) == 2
