"""The explicit I/O calls: waiting for descriptors, reading, writing, closing and locking them."""

import errno
import fcntl
import os
import resource
import socket
import threading
import time
from contextlib import suppress

import pytest
import treadle
from support import PATIENCE, spin_until, spinners, wait_until, wait_until_blocked
from treadle.runtime import io
from treadle.runtime.poller import POLLER


@pytest.fixture
def runtime(carriers):
    with treadle.Runtime(carriers=carriers) as runtime:
        yield runtime
    assert POLLER.waiting == 0


def open_pair(kind, folder):
    if kind == "pipe":
        return os.pipe()
    if kind == "socket":
        return tuple(end.detach() for end in socket.socketpair())
    os.mkfifo(folder / "fifo")
    reader = os.open(folder / "fifo", os.O_RDONLY | os.O_NONBLOCK)
    writer = os.open(folder / "fifo", os.O_WRONLY)
    os.set_blocking(reader, True)
    return reader, writer


@pytest.fixture(params=["pipe", "socket", "fifo"])
def pair(request, tmp_path):
    ends = open_pair(request.param, tmp_path)
    yield ends
    for fd in ends:
        with suppress(OSError):
            os.close(fd)


@pytest.fixture
def pipe():
    ends = os.pipe()
    yield ends
    for fd in ends:
        with suppress(OSError):
            os.close(fd)


def parked(fn, *args, **options):
    thread = treadle.spawn(fn, *args, daemon=True, **options)
    wait_until_blocked(thread)
    return thread


def green(fn, *args):
    return treadle.spawn(fn, *args, daemon=True).join(PATIENCE)


def fill(fd):
    with pytest.raises(TimeoutError) as caught:
        treadle.write(fd, bytes(1 << 24), timeout=0)
    return caught.value.characters_written


def assert_fails_as_closed(thread):
    with pytest.raises(OSError) as caught:
        thread.join(PATIENCE)
    assert caught.value.errno == errno.EBADF


def test_a_large_write_reaches_the_reader_and_leaves_the_flags_alone(runtime, pair):
    reader, writer = pair
    message = os.urandom(1 << 20)
    flags = [fcntl.fcntl(fd, fcntl.F_GETFL) for fd in pair]
    sender = parked(treadle.write, writer, message)
    assert sender.wait_reason == "write"
    assert [fcntl.fcntl(fd, fcntl.F_GETFL) for fd in pair] == flags

    def receive():
        received = b""
        while len(received) < len(message):
            received += treadle.read(reader, 100_000)
        return received

    assert green(receive) == message
    assert sender.join(PATIENCE) == len(message)
    assert [fcntl.fcntl(fd, fcntl.F_GETFL) for fd in pair] == flags


def test_a_reader_sees_the_end_of_the_file(runtime, pair):
    reader = parked(treadle.read, pair[0], 10)
    treadle.close(pair[1])
    assert reader.join(PATIENCE) == b""


def test_a_writer_sees_the_reader_go(runtime, pair):
    writer = parked(treadle.write, pair[1], bytes(1 << 22))
    treadle.close(pair[0])
    with pytest.raises(ConnectionError) as caught:
        writer.join(PATIENCE)
    assert caught.value.characters_written > 0


def test_writes_never_interleave(runtime, pair):
    size, count = 150_000, 6
    writers = [treadle.spawn(treadle.write, pair[1], bytes([mark]) * size) for mark in range(count)]
    wait_until(lambda: any(writer.wait_reason == "fd_lock" for writer in writers))
    received = b""
    while len(received) < size * count:
        received += treadle.read(pair[0], 30_000, PATIENCE)
    assert sorted(received[at : at + size] for at in range(0, len(received), size)) == [
        bytes([mark]) * size for mark in range(count)
    ]


WAITS = {
    "readable": lambda ends, timeout=None: treadle.wait_readable(ends[0], timeout),
    "writable": lambda ends, timeout=None: treadle.wait_writable(ends[1], timeout),
    "fds": lambda ends, timeout=None: treadle.wait_fds([ends[0]], [ends[1]], timeout),
    "read": lambda ends, timeout=None: treadle.read(ends[0], 1, timeout),
    "write": lambda ends, timeout=None: treadle.write(ends[1], b"x", timeout),
}


@pytest.fixture
def stuck():
    """One socket, twice: it has nothing to read and no room to write."""
    near, far = socket.socketpair()
    fd = near.detach()
    fill(fd)
    yield fd, fd
    far.close()
    with suppress(OSError):
        os.close(fd)


@pytest.mark.parametrize("bound", [False, True])
@pytest.mark.parametrize("reason", WAITS)
def test_each_wait_has_a_reason_and_ends_by_time_cancel_or_close(runtime, stuck, reason, bound):
    wait = WAITS[reason]
    for timeout in (0, 0.005):
        start = time.monotonic()
        with pytest.raises(TimeoutError):
            treadle.spawn(wait, stuck, timeout, bound=bound).join()
        assert time.monotonic() - start >= timeout
    thread = parked(wait, stuck, bound=bound)
    assert (thread.wait_reason, POLLER.waiting) == (reason, 1)
    thread.cancel()
    with pytest.raises(treadle.ThreadCancelled):
        thread.join(PATIENCE)
    assert POLLER.waiting == 0
    thread = parked(wait, stuck, bound=bound)
    treadle.close(stuck[0])
    assert_fails_as_closed(thread)


@pytest.mark.parametrize("reason", WAITS)
def test_a_pending_cancellation_acts_even_when_the_descriptor_is_ready(runtime, pipe, reason):
    os.write(pipe[1], b"a")

    def cancelled():
        treadle.current().cancel()
        with pytest.raises(treadle.Cancelled):
            WAITS[reason](pipe)

    green(cancelled)
    assert os.read(pipe[0], 10) == b"a"


def test_close_closes_before_it_is_cancelled(runtime, pipe):
    def cancelled():
        treadle.current().cancel()
        with pytest.raises(treadle.Cancelled):
            treadle.close(pipe[1])

    green(cancelled)
    assert treadle.read(pipe[0], 1, PATIENCE) == b""


def test_a_dump_names_the_descriptor(runtime, pipe, capfd):
    parked(treadle.read, pipe[0], 1)
    treadle.dump()
    assert f"waits on <descriptor {pipe[0]}>" in "".join(capfd.readouterr())


def test_every_waiter_wakes_and_waiting_consumes_nothing(runtime, pipe):
    waiters = [treadle.spawn(treadle.wait_readable, pipe[0]) for _ in range(300)]
    wait_until_blocked(*waiters)
    os.write(pipe[1], b"a")
    for waiter in waiters:
        waiter.join(PATIENCE)
    green(treadle.wait_readable, pipe[0])
    assert os.read(pipe[0], 10) == b"a"


def test_wait_fds_returns_the_objects_that_are_ready(runtime, pipe):
    near, far = socket.socketpair()
    with near, far:
        waiter = parked(treadle.wait_fds, [pipe[0], near, near], [])
        far.send(b"a")
        assert waiter.join(PATIENCE) == ([near, near], [])
        assert green(treadle.wait_fds, iter([pipe[0], near]), {far}) == ([near], [far])


def test_a_descriptor_beyond_the_reach_of_select(runtime, pipe):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(2048, hard)), hard))
    high = fcntl.fcntl(pipe[0], fcntl.F_DUPFD, 1500)
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
    reader = parked(treadle.read, high, 1)
    os.write(pipe[1], b"a")
    assert reader.join(PATIENCE) == b"a"
    treadle.close(high)


def test_regular_files_and_devices_are_always_ready(runtime, tmp_path):
    def use():
        with open(tmp_path / "file", "w+b", buffering=0) as file, open(os.devnull, "r+b", buffering=0) as null:
            assert treadle.wait_fds([file, null], [file, null]) == ([file, null], [file, null])
            assert treadle.write(file, memoryview(b"abcdef")[::2]) == treadle.write(null, b"abc") == 3
            file.seek(0)
            return treadle.read(file, 10), treadle.read(file, 10), treadle.read(null, 10)

    assert green(use) == (b"ace", b"", b"")


def test_a_terminal(runtime):
    master, slave = os.openpty()
    reader = parked(treadle.read, slave, 10)
    green(treadle.write, master, b"hello\n")
    assert reader.join(PATIENCE) == b"hello\n"
    treadle.close(slave)
    treadle.close(master)


def test_nothing_is_read_or_written_at_once(runtime, pair):
    assert green(treadle.read, pair[0], 0) == b""
    assert green(treadle.write, pair[1], b"") == 0


def test_the_wrong_end_is_an_error_and_not_a_wait(runtime, pipe):
    assert_fails_as_closed(treadle.spawn(treadle.read, pipe[1], 1))
    assert_fails_as_closed(treadle.spawn(treadle.write, pipe[0], b"a"))


@pytest.mark.parametrize("reason", WAITS)
def test_bad_descriptors(reason):
    wait = WAITS[reason]
    with pytest.raises(OSError) as caught:
        wait((2**31 - 1,) * 2)
    assert caught.value.errno == errno.EBADF
    with pytest.raises(ValueError, match="fd"):
        wait((-1, -1))
    with pytest.raises(TypeError, match="fd"):
        wait(("0", "1"))
    with pytest.raises(TypeError, match="timeout"):
        wait((0, 1), "soon")


@pytest.mark.parametrize(
    ("call", "args", "error", "name"),
    [
        (treadle.read, (0, -1), ValueError, "n must"),
        (treadle.read, (0, 1.5), TypeError, "n must"),
        (treadle.write, (1, "text"), TypeError, "data"),
        (treadle.wait_fds, ([], []), ValueError, "empty"),
        (treadle.wait_fds, (0, []), TypeError, "readable"),
        (treadle.fd_lock, (0, "x"), ValueError, "mode"),
        (treadle.fd_lock, (0, 1), TypeError, "mode"),
        (treadle.close, (None,), TypeError, "fd"),
    ],
)
def test_bad_arguments(call, args, error, name):
    with pytest.raises(error, match=name):
        call(*args)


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
            io.wait_again(sock, sock.fileno(), False, PATIENCE)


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


# fd_lock


def test_the_locks_are_separate_recursive_and_timed(runtime, stuck):
    fd = stuck[0]

    def is_free(mode):
        with suppress(TimeoutError), treadle.fd_lock(fd, mode, timeout=0.002):
            return True
        return False

    for held, free in (("r", ["w"]), ("w", ["r"]), ("rw", [])):
        with treadle.fd_lock(fd, held), treadle.fd_lock(fd, held):
            assert [mode for mode in ("rw", "r", "w") if green(is_free, mode)] == free
    assert green(is_free, "rw")


def test_the_holder_of_the_lock_reads_first(runtime, pipe):
    with treadle.fd_lock(pipe[0], "r"):
        other = parked(treadle.read, pipe[0], 1)
        assert other.wait_reason == "fd_lock"
        os.write(pipe[1], b"ab")
        assert treadle.read(pipe[0], 1) == b"a"
    assert other.join(PATIENCE) == b"b"


def test_cancellation_releases_the_locks(runtime, pipe):
    def hold():
        with treadle.fd_lock(pipe[0], "rw"):
            treadle.sleep(PATIENCE)

    with treadle.fd_lock(pipe[0], "w"):
        half_way = parked(hold)
        half_way.cancel()
        wait_until(lambda: not half_way.is_alive())
    holder = parked(hold)
    assert holder.wait_reason == "sleep"
    holder.cancel()
    with treadle.fd_lock(pipe[0], "rw", timeout=PATIENCE):
        pass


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
        assert_echoes()
    assert treadle.stats().preemptions > 0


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
