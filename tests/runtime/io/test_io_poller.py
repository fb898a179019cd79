"""How waits for descriptors are served: when a number is used again, and whatever the carriers are doing."""

import errno
import os
import socket
import threading
from functools import partial
from itertools import cycle

import pytest
import treadle
from io_support import assert_fails_as_closed, green, outcomes_after_a_stall, parked
from support import PATIENCE, spin_until, spinners, wait_until, wait_until_blocked
from treadle.runtime.core.poller import POLLER
from treadle.runtime.io import waits


@pytest.fixture
def runtime(carriers):
    with treadle.Runtime(carriers=carriers) as runtime:
        yield runtime
    assert POLLER.waiting == 0


# A number that is used again


def reopen(fd):
    """Give a closed descriptor's number to a new socket that has data, and return the other end."""
    near, far = socket.socketpair()
    if far.fileno() == fd:
        near, far = far, near
    if near.fileno() == fd:
        near.detach()
    else:
        os.dup2(near.fileno(), fd)
        near.close()
    far.send(b"new")
    return far


@pytest.mark.parametrize("woken_first", [False, True])
def test_readers_of_a_closed_socket_get_none_of_the_next_one(runtime, woken_first):
    near, far = socket.socketpair()
    fd = near.detach()
    readers = [parked(treadle.read, fd, 10) for _ in range(3)]
    readers[0].stop()
    if woken_first:
        far.send(b"old")
        wait_until(lambda: POLLER.waiting == 0)
    treadle.close(fd)
    with far, reopen(fd):
        readers[0].resume()
        for reader in readers:
            assert_fails_as_closed(reader)
        assert green(treadle.read, fd, 10) == b"new"
    treadle.close(fd)


@pytest.mark.parametrize("duplicated", [False, True])
def test_a_close_behind_our_back_is_found_when_the_number_is_next_used(runtime, duplicated):
    near, far = socket.socketpair()
    fd = near.fileno()
    twin = near.dup() if duplicated else near
    stale = parked(treadle.read, fd, 10)
    near.close()
    with far, twin, reopen(fd) as peer:
        assert green(treadle.read, fd, 10) == b"new"
        assert_fails_as_closed(stale)
        reader = parked(treadle.read, fd, 10)
        peer.send(b"more")
        assert reader.join(PATIENCE) == b"more"
    os.close(fd)


def test_files_that_share_an_inode_and_a_number(runtime):
    for _ in range(3):
        fd = os.eventfd(0)
        reader = parked(treadle.read, fd, 8)
        os.eventfd_write(fd, 1)
        assert len(reader.join(PATIENCE)) == 8
        os.close(fd)


# The short way to wait, which patched sockets use


def receive(sock):
    while True:
        try:
            return sock.recv(1, socket.MSG_DONTWAIT)
        except BlockingIOError:
            waits.wait_again(sock, sock.fileno(), False, PATIENCE)


def test_a_new_socket_with_an_old_number_is_armed_afresh(runtime):
    def converse():
        numbers = set()
        for _ in range(3):
            near, far = socket.socketpair()
            with near, far:
                numbers.add(near.fileno())
                for _ in range(3):
                    me = treadle.current()
                    sender = treadle.spawn(lambda me=me, far=far: (wait_until_blocked(me), far.send(b"a")))
                    assert receive(near) == b"a"
                    sender.join()
        return numbers

    assert len(green(converse)) < 3


def test_no_edge_is_lost_among_many_readers_of_one_socket(runtime):
    near, far = socket.socketpair()
    taken = treadle.Semaphore(0)

    def consume():
        while receive(near):
            taken.release()

    def produce():
        for _ in range(300):
            far.send(b"abc")
            assert all(taken.acquire(timeout=PATIENCE) for _ in range(3))

    with near, far:
        readers = [treadle.spawn(consume) for _ in range(4)]
        green(produce)
        far.shutdown(socket.SHUT_WR)
        for reader in readers:
            reader.join(PATIENCE)


# Time-outs


@pytest.mark.parametrize("bound", [False, True])
def test_data_that_came_in_time_beats_the_time_out(pipe, bound):
    def in_a_block(fd, seconds):
        with treadle.timeout(seconds):
            return treadle.read(fd, 1) == b"x"

    kinds = [
        in_a_block,
        lambda fd, seconds: treadle.read(fd, 1, seconds) == b"x",
        lambda fd, seconds: treadle.wait_readable(fd, seconds) is None,
        lambda fd, seconds: treadle.wait_fds([fd], [], seconds) == ([fd], []),
    ]
    fds = [os.dup(pipe[0]) for _ in range(8 if bound else 400)]  # more than one harvest takes
    waits = [partial(kind, fd) for kind, fd in zip(cycle(kinds), fds)]
    with treadle.Runtime(carriers=1):
        outcomes = outcomes_after_a_stall(waits, lambda: treadle.write(pipe[1], b"x" * len(fds)), bound=bound)
    for fd in fds:
        treadle.close(fd)
    assert outcomes <= {True}


# Whatever the carriers are doing


def echo(fd):
    while data := treadle.read(fd, 100):
        treadle.write(fd, data)


def assert_echoes(fn=echo):
    near, far = socket.socketpair()
    with near, far:
        server = parked(fn, near)
        far.settimeout(PATIENCE)
        for _ in range(5):
            wait_until_blocked(server)
            far.send(b"a")
            assert far.recv(1) == b"a"
        far.shutdown(socket.SHUT_WR)
        server.join(PATIENCE)


def test_events_are_served_while_threads_spin(runtime):
    with spinners(runtime.carriers + 1):
        wait_until(lambda: treadle.stats().preemptions > 0)  # the spinners have taken every carrier
        assert_echoes()


def test_an_io_wake_up_passes_threads_that_have_spent_their_slice(pipe):
    turns = []

    def spin(number):
        def read_is_done():
            if turns[-1:] != [number]:
                turns.append(number)
            return not reader.is_alive()

        spin_until(read_is_done)

    def provoke():
        while len(turns) < 60:
            treadle.sleep(0.002)
        os.write(pipe[1], b"a")
        return len(turns)

    with treadle.Runtime(carriers=1, quantum=0.001):
        reader = parked(lambda: (treadle.read(pipe[0], 1), len(turns))[1])
        for number in range(30):
            treadle.spawn(spin, number)
        written_at = green(provoke)
        assert reader.join(PATIENCE) - written_at < 15


def test_events_are_served_while_every_carrier_is_blocked(runtime, pipe):
    blockers = [treadle.spawn(os.read, pipe[0], 1) for _ in range(runtime.carriers)]
    assert_echoes()
    os.write(pipe[1], bytes(len(blockers)))


@pytest.mark.native
def test_a_thread_that_cannot_leave_its_carrier(runtime):
    import ctypes

    assert_echoes(lambda fd: ctypes.CFUNCTYPE(None)(lambda: echo(fd))())
    assert treadle.stats().handoffs > 0


def test_os_threads_need_no_runtime(pipe):
    outcomes = []

    def read_twice():
        outcomes.append(treadle.read(pipe[0], 1))
        with pytest.raises(OSError) as caught:
            treadle.read(pipe[0], 1)
        outcomes.append(caught.value.errno)

    thread = threading.Thread(target=read_twice, daemon=True)
    thread.start()
    wait_until(lambda: POLLER.waiting == 1)
    with treadle.Runtime():  # the wait outlasts one
        with pytest.raises(TimeoutError):
            green(treadle.wait_readable, pipe[0], 0.001)
    os.write(pipe[1], b"a")
    wait_until(lambda: outcomes and POLLER.waiting == 1)
    treadle.close(pipe[0])
    thread.join(PATIENCE)
    assert outcomes == [b"a", errno.EBADF]


def test_a_descriptor_outlives_its_runtime():
    near, far = socket.socketpair()
    with near, far:
        for _ in range(2):
            with treadle.Runtime():
                reader = parked(receive, near)
                far.send(b"a")
                assert reader.join(PATIENCE) == b"a"
                parked(receive, near)
            assert POLLER.waiting == 0
