"""Reading, writing and closing descriptors, and the locks that keep threads from doing so over one another."""

from __future__ import annotations

import errno
import math
import os
import stat
import sys
from _thread import TIMEOUT_MAX
from collections.abc import Callable
from functools import partial
from types import TracebackType
from typing import TYPE_CHECKING, Any

from ..carrier import guard, sockets, syscalls, windows
from ..carrier.directions import READ, WRITE
from ..runtime import io, options, waiting
from ..runtime.poller import Watch
from .mutex import Mutex

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

ON_DISK = (stat.S_IFREG, stat.S_IFDIR, stat.S_IFBLK)  # always "ready": a spare carrier covers a slow call
PIPE_BUF = 4096 if sys.platform == "linux" else 512  # what a writable pipe has room for


class fd_lock:
    """`with fd_lock(fd, "r" | "w" | "rw"):` keeps other threads' `read`, `write` or both off a descriptor.

    The two locks are separate and recursive. Entering raises TimeoutError, or OSError (EBADF) if it has been closed.
    """

    def __init__(self, fd: io.File, mode: str = "rw", timeout: float | None = None) -> None:
        if not isinstance(mode, str):
            raise TypeError(f"mode must be a string, not {type(mode).__name__}")
        if mode not in ("r", "w", "rw"):
            raise ValueError(f"mode must be 'r', 'w' or 'rw', not {mode!r}")
        self._timeout = None if timeout is None else waiting.seconds(timeout, "timeout")
        self._mode = mode
        self._watch = io.watch_of(fd)

    def __enter__(self) -> None:
        deadline = waiting.deadline_in(self._timeout)
        first = _take(self._watch, self._mode[0], deadline)
        if self._mode == "rw":
            try:
                _take(self._watch, "w", deadline)
            except BaseException:
                first.release()
                raise

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None, /) -> None:
        for side in self._mode:
            self._watch.locks[side].release()


def _take(watch: Watch, side: str, deadline: float) -> Mutex:
    lock: Mutex | None = watch.locks.get(side)
    if lock is None:
        fresh = Mutex(recursive=True)
        fresh._reason = "fd_lock"
        lock = watch.locks.setdefault(side, fresh)
    io.check_open(watch)
    if not lock.acquire(True, None if deadline == math.inf else min(max(deadline - guard.now(), 0), TIMEOUT_MAX)):
        raise TimeoutError(f"another thread holds the {side!r} lock of descriptor {watch.fd}")
    if watch.closed:
        lock.release()
        io.check_open(watch)
    return lock


def read(fd: io.File, n: int, timeout: float | None = None) -> bytes:
    """Wait for data, and return up to `n` bytes of it; none at the end of the file.

    Raises TimeoutError, or OSError (EBADF) if the descriptor is closed meanwhile.
    """
    size = min(options.integer(n, "n", 0), 2**31 - 1)
    deadline = waiting.deadline_in(timeout)
    watch = io.watch_of(fd)
    lock = _take(watch, "r", deadline)
    try:
        data: bytes = _transfer(fd, watch, READ, size, deadline)
        return data
    finally:
        lock.release()


def write(fd: io.File, data: ReadableBuffer, timeout: float | None = None) -> int:
    """Write all of `data`, with no other thread's `write` in between, and return its length in bytes.

    Raises as `read` does. An OSError, TimeoutError included, says how far it got in `characters_written`.
    """
    deadline = waiting.deadline_in(timeout)
    written = 0
    with _bytes_of(data) as view:
        try:
            watch = io.watch_of(fd)
            lock = _take(watch, "w", deadline)
            try:
                while True:
                    with view[written:] as rest:
                        written += _transfer(fd, watch, WRITE, rest, deadline)
                    if written == len(view):
                        return len(view)
            finally:
                lock.release()
        except OSError as error:
            error.characters_written = written  # type: ignore[attr-defined]
            raise


def close(fd: io.File) -> None:
    """Close a descriptor, or an object that has one. Threads that are waiting for it get OSError (EBADF).

    This is a cancellation point, but only once the descriptor is closed.
    """
    number = io.number_of(fd)
    io.closing(number)
    try:
        if hasattr(fd, "close"):
            fd.close()
        elif windows.WINDOWS:
            windows.close(number)
        else:
            os.close(number)
    finally:
        io.after_closing(number)
    waiting.checkpoint()


def _bytes_of(data: Any) -> memoryview:
    try:
        view = memoryview(data)
    except TypeError:
        raise TypeError(f"data must be a bytes-like object, not {type(data).__name__}") from None
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())


def _transfer(file: io.File, watch: Watch, direction: int, request: Any, deadline: float) -> Any:
    """One read or write. Where the system has no call that never blocks, a plain one is made once it would not."""
    kind = watch.identity[0]
    reading = direction == READ
    reason = "read" if reading else "write"
    if kind in ON_DISK:
        return io.attempt(watch, os.read if reading else os.write, (request,))
    if reading and not request:
        return b""
    now = syscalls.read_now if reading else syscalls.write_now
    try:
        while (result := io.attempt(watch, now, (kind, request))) is None:
            io.sleep_on([(watch, direction)], reason, deadline)
        return result
    except NotImplementedError:
        _check_access(watch, direction)
    while True:
        io.until_ready(watch, direction, reason, deadline)
        try:
            return io.attempt(watch, _plain_call(file, kind, reading), (request,))
        except BlockingIOError:
            pass  # another process was quicker


def _plain_call(file: io.File, kind: int, reading: bool) -> Callable[..., Any]:
    if kind == stat.S_IFSOCK:
        return partial(sockets.receive if reading else sockets.send, file)
    return os.read if reading else _write_some


def _check_access(watch: Watch, direction: int) -> None:
    """The wrong end of a pipe never becomes ready."""
    if windows.WINDOWS:
        return
    import fcntl

    if io.attempt(watch, fcntl.fcntl, (fcntl.F_GETFL,)) & os.O_ACCMODE == (os.O_WRONLY if direction == READ else 0):
        raise OSError(errno.EBADF, os.strerror(errno.EBADF))


def _write_some(fd: int, view: memoryview) -> int:
    with view[:PIPE_BUF] as part:
        return os.write(fd, part)
