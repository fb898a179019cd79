"""Pipes, `select`, and the calls that are only cancellation points. The names below are imported before the patch."""

import asyncio
import errno
import fcntl
import os
import random
import select
import selectors
import socket
import termios
import threading
import time
import tty
from contextlib import suppress
from os import read as early_read
from select import select as early_select

import pytest
import treadle
from parking import assert_at_rest, cancel, parked
from support import PATIENCE, wait_until, wait_until_blocked
from treadle.runtime.io import watches

MUCH = random.Random(3).randbytes(500_000)


@pytest.fixture(params=["pipe", "fifo"])
def pipe(request, tmp_path):
    if request.param == "pipe":
        ends = os.pipe()
    else:
        os.mkfifo(tmp_path / "fifo")
        ends = os.open(tmp_path / "fifo", os.O_RDONLY | os.O_NONBLOCK), os.open(tmp_path / "fifo", os.O_WRONLY)
        os.set_blocking(ends[0], True)
    yield ends
    for fd in ends:
        with suppress(OSError):
            os.close(fd)


def readv(fd):
    buffers = [bytearray(2), bytearray(3)]
    assert os.readv(fd, buffers) == 5
    return b"".join(buffers)


def read_line(fd):
    with open(fd, closefd=False) as file:
        return file.readline().encode()


def write_file(fd):
    with open(fd, "wb", closefd=False) as file:
        return file.write(MUCH)


@pytest.mark.parametrize("read", [lambda fd: early_read(fd, 9), readv, read_line])
def test_reading_parks(carriers, pipe, read):
    cancel(parked(read, pipe[0]))
    reader = parked(read, pipe[0])
    assert os.get_blocking(pipe[0])
    os.write(pipe[1], b"line\n")
    assert reader.join(PATIENCE) == b"line\n"


@pytest.mark.parametrize(
    "write", [lambda fd: os.write(fd, MUCH), lambda fd: os.writev(fd, [MUCH[:7], MUCH[7:]]), write_file]
)
def test_writing_parks_and_is_never_short(carriers, pipe, write):
    writer = parked(write, pipe[1])
    assert os.get_blocking(pipe[1])
    with open(pipe[0], "rb", closefd=False) as file:
        reader = treadle.spawn(file.read)
        assert writer.join(PATIENCE) == len(MUCH)
        os.close(pipe[1])
        assert reader.join(PATIENCE) == MUCH


def test_a_terminal_parks(carriers):
    master, terminal = os.openpty()
    reader = parked(read_line, terminal)
    os.write(master, b"typed\n")
    assert reader.join(PATIENCE) == b"typed\n"
    os.close(master)
    os.close(terminal)


@pytest.fixture
def terminal():
    ends = os.openpty()
    tty.setraw(ends[1])
    yield ends[::-1]
    for fd in ends:
        with suppress(OSError):
            os.close(fd)


def set_rule(fd, least, tenths):
    rule = termios.tcgetattr(fd)
    rule[6][termios.VMIN], rule[6][termios.VTIME] = least, tenths
    termios.tcsetattr(fd, termios.TCSANOW, rule)


def test_a_terminal_read_ends_as_vmin_and_vtime_say(carriers, terminal):
    fd, master = terminal
    set_rule(fd, 0, 0)
    assert os.read(fd, 9) == b""
    set_rule(fd, 0, 255)
    reader = parked(os.read, fd, 9)
    os.write(master, b"a")
    assert reader.join(PATIENCE) == b"a"
    set_rule(fd, 4, 255)
    os.write(master, b"ab")
    cancel(parked(os.read, fd, 9))
    reader = parked(os.read, fd, 9)
    os.write(master, b"cd")
    assert reader.join(PATIENCE) == b"abcd"
    set_rule(fd, 4, 0)
    reader = parked(os.read, fd, 2)
    os.write(master, b"ab")
    assert reader.join(PATIENCE) == b"ab"
    set_rule(fd, 4, 1)
    reader, start = parked(os.read, fd, 9), time.monotonic()
    os.write(master, b"a")
    assert reader.join(PATIENCE) == b"a"
    assert time.monotonic() - start >= 0.1


def test_a_read_that_is_under_way_when_the_master_closes_fails_and_later_ones_end(carriers, terminal):
    reader = parked(os.read, terminal[0], 9)
    os.close(terminal[1])
    with pytest.raises(OSError) as caught:
        reader.join(PATIENCE)
    assert (caught.value.errno, os.read(terminal[0], 9)) == (errno.EIO, b"")


def race_for_bytes(source, sink):
    """Every reader wakes for each byte, and those that lose must park again."""

    def read(fd):
        while True:
            taken.append(os.read(fd, 1))

    taken, duplicates = [], [os.dup(source) for _ in range(4)]
    readers = [treadle.spawn(read, fd) for fd in duplicates]
    try:
        for count in range(1, 40):
            os.write(sink, b"x")
            wait_until(lambda count=count: len(taken) == count)
            wait_until_blocked(*readers)
    finally:
        for reader in readers:
            reader.cancel()
        os.write(sink, b"free")  # any that is stuck in the kernel
        wait_until(lambda: not any(reader.is_alive() for reader in readers))
        for fd in duplicates:
            os.close(fd)


def test_no_reader_of_a_pipe_is_left_in_the_kernel(carriers, pipe):
    race_for_bytes(*pipe)


def test_treadles_own_read_parks_when_a_patched_read_takes_what_it_saw(carriers, pipe, monkeypatch):
    def is_ready_and_then_emptied(*args):
        monkeypatch.undo()
        os.write(pipe[1], b"x")
        return os.read(pipe[0], 1) == b"x"

    monkeypatch.setattr(watches, "is_ready", is_ready_and_then_emptied)
    reader = treadle.spawn(treadle.read, pipe[0], 1)
    try:
        wait_until_blocked(reader)
    finally:
        os.write(pipe[1], b"y")
    assert reader.join(PATIENCE) == b"y"


def test_no_reader_of_a_terminal_is_left_in_the_kernel(carriers, terminal):
    race_for_bytes(*terminal)


def test_a_writer_keeps_its_file_through_dup2(carriers, pipe):
    writer = parked(os.write, pipe[1], MUCH)
    with open(os.devnull, "wb") as null, open(pipe[0], "rb", closefd=False) as file:
        os.dup2(null.fileno(), pipe[1])
        assert os.write(pipe[1], b"lost") == 4
        assert file.read() == MUCH
    assert writer.join(PATIENCE) == len(MUCH)


def test_treadles_own_calls_keep_their_file_through_dup2_even_while_they_wait_for_its_lock(carriers, pipe):
    writers = [parked(treadle.write, pipe[1], data) for data in (MUCH, b"end")]
    with open(os.devnull, "r+b", 0) as null, open(pipe[0], "rb", closefd=False) as file:
        os.dup2(null.fileno(), pipe[1])
        assert file.read() == MUCH + b"end"
        assert [writer.join(PATIENCE) for writer in writers] == [len(MUCH), 3]
        near, far = socket.socketpair()
        with near, far:
            readers = [parked(treadle.read, near, 1) for _ in range(2)]
            os.dup2(null.fileno(), near.fileno())
            far.send(b"ab")
            assert [reader.join(PATIENCE) for reader in readers] == [b"a", b"b"]


def test_no_write_fails_while_dup2_moves_its_descriptor_about(carriers, pipe):
    def drain(fd):
        while os.read(fd, 1 << 16):
            pass

    def write():
        while mover.is_alive():
            assert os.write(fd, MUCH) == len(MUCH)

    def move():
        for source in [near.fileno(), null.fileno(), pipe[1]] * 30:
            os.dup2(source, fd)
            time.sleep(0.0001)

    near, far = socket.socketpair()
    fd, mover = os.dup(pipe[1]), threading.Thread(target=move)
    with near, far, open(os.devnull, "wb") as null:
        drains = [treadle.spawn(drain, end, daemon=True) for end in (pipe[0], far.fileno())]
        mover.start()
        for writer in [treadle.spawn(write) for _ in range(3)]:
            writer.join(PATIENCE)
        for thread in drains:
            cancel(thread)
    os.close(fd)


def test_calls_that_would_not_wait_do_not(carriers, pipe):
    assert os.read(pipe[0], 0) == b""
    with pytest.raises(OSError, match="Bad file"):
        os.read(pipe[1], 1)
    with pytest.raises(TypeError):
        os.write(pipe[1], "text")
    os.set_blocking(pipe[0], False)
    with pytest.raises(BlockingIOError):
        os.read(pipe[0], 1)
    os.close(pipe[0])
    with pytest.raises(BrokenPipeError):
        os.write(pipe[1], b"x")


@pytest.mark.parametrize("close", [os.close, lambda fd: open(fd, "rb").close(), lambda fd: os.closerange(fd, fd + 1)])
def test_closing_wakes_the_reader(carriers, pipe, close):
    reader = parked(os.read, pipe[0], 9)
    close(pipe[0])
    with pytest.raises(OSError) as caught:
        reader.join(PATIENCE)
    assert caught.value.errno == errno.EBADF


@pytest.mark.parametrize("kind", [selectors.SelectSelector, selectors.PollSelector, selectors.EpollSelector])
def test_selectors_park(carriers, pipe, kind):
    with kind() as selector:
        assert selector.select(0.002) == []
        key = selector.register(pipe[0], selectors.EVENT_READ)
        assert selector.select(0.002) == []
        cancel(parked(selector.select))
        waiter = parked(selector.select)
        os.write(pipe[1], b"x")
        assert waiter.join(PATIENCE) == [(key, selectors.EVENT_READ)]


def test_select_and_poll_keep_to_what_they_were_given(carriers, pipe):
    readers, poll = [pipe[0]], select.poll()
    poll.register(pipe[0], select.POLLIN)
    waiters = [parked(select.select, readers, [], []), parked(poll.poll)]
    readers.clear()
    poll.unregister(pipe[0])
    os.write(pipe[1], b"x")
    assert [waiter.join(PATIENCE) for waiter in waiters] == [([pipe[0]], [], []), [(pipe[0], select.POLLIN)]]


def test_select_rests_at_events_that_it_does_not_report(carriers, pipe, tmp_path):
    os.write(pipe[1], b"x")
    os.close(pipe[1])
    with open(tmp_path / "file", "wb") as file:
        waiters = [parked(select.select, [], [pipe[0]], [pipe[0], file]) for _ in range(2)]
        assert_at_rest()
        for waiter in waiters:
            cancel(waiter)


def test_select_goes_on_with_the_new_file_after_dup2(carriers, pipe):
    near, far = socket.socketpair()
    with near, far:
        waiter = parked(select.select, [pipe[0]], [], [])
        os.dup2(near.fileno(), pipe[0])
        far.send(b"x")
        assert waiter.join(PATIENCE) == ([pipe[0]], [], [])


def test_select_hears_urgent_data(carriers):
    with socket.create_server(("127.0.0.1", 0)) as listener, socket.create_connection(listener.getsockname()) as near:
        with listener.accept()[0] as far:
            waiter = parked(early_select, [], (), iter([near]))
            far.send(b"!", socket.MSG_OOB)
            assert waiter.join(PATIENCE) == ([], [], [near])


def test_poll_hears_a_hang_up_with_no_events_asked_for(carriers, pipe):
    poll = select.poll()
    poll.register(pipe[0], 0)
    waiter = parked(poll.poll)
    os.close(pipe[1])
    assert waiter.join(PATIENCE) == [(pipe[0], select.POLLHUP)]


def test_poll_reports_a_descriptor_that_is_closed_under_it(carriers, pipe):
    poll = select.poll()
    poll.register(pipe[0], select.POLLIN)
    waiter = parked(poll.poll)
    os.close(pipe[0])
    assert waiter.join(PATIENCE) == [(pipe[0], select.POLLNVAL)]


def test_an_event_loop_in_a_green_thread_parks(carriers, pipe):
    async def wait_for_pipe():
        ready = asyncio.Event()
        asyncio.get_running_loop().add_reader(pipe[0], ready.set)
        return await ready.wait()

    loops = [parked(asyncio.run, wait_for_pipe()) for _ in range(3)]
    os.write(pipe[1], b"x")
    assert [loop.join(PATIENCE) for loop in loops] == [True] * 3


def test_a_pending_cancellation_acts_at_open_close_fsync_and_fcntl_and_leaks_nothing(carriers, tmp_path):
    before = set(os.listdir("/proc/self/fd"))
    path = tmp_path / "file"
    fd = os.open(path, os.O_CREAT | os.O_RDWR)
    for call in (
        lambda: open(path),
        lambda: os.open(path, os.O_RDONLY),
        lambda: os.fsync(fd),
        lambda: fcntl.fcntl(fd, fcntl.F_DUPFD),
        lambda: os.close(fd),
    ):
        treadle.current().cancel()
        with pytest.raises(treadle.Cancelled):
            call()
    assert set(os.listdir("/proc/self/fd")) == before


def test_it_stays_pending_where_acting_could_leak(carriers, tmp_path):
    fd = os.open(tmp_path / "file", os.O_CREAT | os.O_RDWR)
    treadle.current().cancel()
    open(fd).close()
    (tmp_path / "file").touch()
    with pytest.raises(treadle.Cancelled):
        treadle.checkpoint()


def test_buffers_that_a_read_waits_to_fill_keep_their_size(carriers, pipe):
    buffer = bytearray(6)
    buffers = [buffer]
    reader = parked(os.readv, pipe[0], buffers)
    buffers.clear()
    with pytest.raises(BufferError):
        del buffer[2:]
    os.write(pipe[1], b"abcdef")
    assert (reader.join(PATIENCE), buffer) == (6, b"abcdef")
    with pytest.raises(TimeoutError) as kept, treadle.timeout(0.001):
        os.readv(pipe[0], [buffer])
    buffer.clear()
    assert kept.traceback  # whose frames must have let go of the buffer
