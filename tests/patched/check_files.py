"""Pipes, `select`, and the calls that are only cancellation points. The names below are imported before the patch."""

import asyncio
import errno
import fcntl
import os
import random
import select
import selectors
import socket
from contextlib import suppress
from os import read as early_read
from select import select as early_select

import pytest
import treadle
from parking import cancel, parked
from support import PATIENCE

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


@pytest.mark.parametrize("close", [os.close, lambda fd: open(fd, "rb").close()])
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
