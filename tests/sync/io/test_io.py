"""The explicit I/O calls: waiting for descriptors, reading, writing, closing and locking them."""

import errno
import fcntl
import os
import resource
import socket
import time
from contextlib import suppress

import pytest
import treadle
from io_support import assert_fails_as_closed, green, parked
from support import PATIENCE, wait_until, wait_until_blocked
from treadle.runtime.core.poller import POLLER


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


def fill(fd):
    with pytest.raises(TimeoutError) as caught:
        treadle.write(fd, bytes(1 << 24), timeout=0)
    return caught.value.characters_written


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


def test_a_default_time_out_neither_splits_a_datagram_nor_changes_the_flags(runtime):
    near, far = socket.socketpair(type=socket.SOCK_DGRAM)
    socket.setdefaulttimeout(PATIENCE)
    try:
        with near, far:
            green(treadle.write, near.fileno(), bytes(9000))
            assert len(green(treadle.read, far.fileno(), 20_000)) == 9000
            assert os.get_blocking(near.fileno()) and os.get_blocking(far.fileno())
    finally:
        socket.setdefaulttimeout(None)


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
