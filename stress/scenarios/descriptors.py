"""The scenario for descriptors."""

from __future__ import annotations

import os
import socket
import struct
from contextlib import suppress

from ...carrier.system.windows import WINDOWS
from ...runtime.io.waits import wait_readable
from ...runtime.threads.thread import spawn
from ...sync import close, fd_lock, read, write
from ..load import Load, Worker, check, wait_until
from .books import Receipts, half, reconcile

HEADER = struct.Struct("III")  # The sender, the record's number, and the length of its body.
PIPE_SIZE = 65536


def stress_descriptors(load: Load, threads: int = 16) -> None:
    """Records sent through one pipe never interleave, and closing a descriptor wakes its waiter with an error."""
    source, sink = _pipe()

    def send(me: Worker) -> Receipts:
        sent = Receipts()
        for number in me.rounds():
            length = me.random.randrange(me.random.choice((64, 4096, 2 * PIPE_SIZE)))
            write(sink, HEADER.pack(me.index, number, length) + _body(me.index, number, length))
            sent.add((me.index, number))
            me.jitter()
        return sent

    def receive(me: Worker) -> Receipts:
        received = Receipts()
        while True:
            with suppress(TimeoutError):
                wait_readable(source, timeout=me.moment())
            with fd_lock(source, "r"):
                if not (header := _read_exactly(source, HEADER.size)):
                    return received
                sender, number, length = HEADER.unpack(header)
                me.jitter()
                whole = length < 2 * PIPE_SIZE and _read_exactly(source, length) == _body(sender, number, length)
                check(whole, "two threads' records were interleaved")
            received.add((sender, number))

    closers = load.start(_close_under_waiters, 2)
    receivers = load.start(receive, half(threads))
    sent = load.run(send, half(threads))
    check(WINDOWS or (os.get_blocking(source) and os.get_blocking(sink)), "a descriptor was left non-blocking")
    close(sink)
    reconcile(sent, load.join(receivers))
    close(source)
    load.join(closers)


def _pipe() -> tuple[int, int]:
    """On Windows, where only sockets can be waited for, a pair of those."""
    if not WINDOWS:
        return os.pipe()
    source, sink = socket.socketpair()
    return source.detach(), sink.detach()


def _body(sender: int, number: int, length: int) -> bytes:
    return bytes([(sender * 31 + number) % 256]) * length


def _read_exactly(fd: int, length: int) -> bytes:
    """`length` bytes, or fewer at the end of the file."""
    data = b""
    while len(data) < length and (more := read(fd, length - len(data))):
        data += more
    return data


def _close_under_waiters(me: Worker) -> None:
    for _ in me.rounds():
        _close_under_waiter(me)


def _close_under_waiter(me: Worker) -> None:
    def wait() -> bytes | None:
        with suppress(OSError):
            return read(source, 1)
        return None

    source, sink = _pipe()
    waiter = spawn(wait)
    wait_until(lambda: waiter.wait_reason is not None)
    me.jitter()
    close(source)
    next_source, next_sink = _pipe()  # Likely to get the number that was just closed.
    write(next_sink, b"!")
    check(waiter.join() is None, "a thread went on reading a descriptor that had been closed")
    for fd in (sink, next_source, next_sink):
        close(fd)
