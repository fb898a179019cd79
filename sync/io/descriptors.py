"""Reading, writing and closing descriptors, and the locks that keep threads from doing so over one another."""

from __future__ import annotations

import errno
import os
import stat
import sys
from _thread import TIMEOUT_MAX
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import TracebackType
from typing import TYPE_CHECKING, Any

from ...carrier.base import guard
from ...carrier.system import sockets, syscalls, windows
from ...carrier.system.directions import READ, WRITE
from ...runtime.core import deadlines, options
from ...runtime.core.codes import NEVER
from ...runtime.core.poller import Watch
from ...runtime.core.reasons import Reason
from ...runtime.io import waits, watches
from ...runtime.sched import waiting
from ..mutex import Mutex
from .turns import when_ready

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

ON_DISK = (stat.S_IFREG, stat.S_IFDIR, stat.S_IFBLK)  # always "ready": a spare carrier covers a slow call
PIPE_BUF = 4096 if sys.platform == "linux" else 512  # what a writable pipe has room for


class fd_lock:
    """`with fd_lock(fd, mode):` keeps other threads' `treadle.read` or `treadle.write` off a descriptor.

    A descriptor has a lock for reading and another for writing. Both are recursive.

    Args:
        fd: A file descriptor, or an object with a `fileno()` method.
        mode: Which to take: "r", "w" or "rw".
        timeout: The most seconds to wait for them, or None for no limit.

    Raises:
        TimeoutError: On entering the block, if the time runs out.
        OSError: The descriptor is not open, or has been closed (EBADF).
        ValueError: The descriptor is negative, or `mode` is none of those.
        Cancelled: On entering the block, if the thread is cancelled.
    """

    def __init__(self, fd: waits.File, mode: str = "rw", timeout: float | None = None) -> None:
        if not isinstance(mode, str):
            raise TypeError(f"mode must be a string, not {type(mode).__name__}")
        if mode not in ("r", "w", "rw"):
            raise ValueError(f"mode must be 'r', 'w' or 'rw', not {mode!r}")
        self._timeout = None if timeout is None else deadlines.seconds(timeout, "timeout")
        self._mode = mode
        self._watch = watches.watch_of(fd)

    def __enter__(self) -> None:
        deadline = deadlines.deadline_in(self._timeout)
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
        fresh._reason = Reason.FD_LOCK
        lock = watch.locks.setdefault(side, fresh)
    watches.check_open(watch)
    if not lock.acquire(True, None if deadline == NEVER else min(max(deadline - guard.now(), 0), TIMEOUT_MAX)):
        raise TimeoutError(f"another thread holds the {side!r} lock of descriptor {watch.fd}")
    if watch.closed:
        lock.release()
        watches.check_open(watch)
    return lock


def read(fd: waits.File, n: int, timeout: float | None = None) -> bytes:
    """Wait for data on a descriptor, and read it. If the wait times out or is cancelled, nothing has been read.

    Args:
        fd: A file descriptor, or an object with a `fileno()` method.
        n: The most bytes to read.
        timeout: The most seconds to wait, or None for no limit.

    Returns:
        Up to `n` bytes, or none at the end of the file.

    Raises:
        TimeoutError: The time ran out.
        OSError: The read failed, or the descriptor was closed meanwhile (EBADF).
        ValueError: The descriptor or `n` is negative.
        Cancelled: The thread was cancelled.
    """
    size = min(options.integer(n, "n", 0), 2**31 - 1)
    deadline = deadlines.deadline_in(timeout)
    with waits.Wait([(watches.watch_of(fd), READ)], Reason.READ, deadline) as wait:
        lock = _take(wait.watch, "r", deadline)
        try:
            data: bytes = _transfer(fd, wait, READ, size)
            return data
        finally:
            lock.release()


def write(fd: waits.File, data: ReadableBuffer, timeout: float | None = None) -> int:
    """Write all of the data to a descriptor, with no other thread's `treadle.write` in between.

    Args:
        fd: A file descriptor, or an object with a `fileno()` method.
        data: A bytes-like object.
        timeout: The most seconds to wait in all, or None for no limit.

    Returns:
        The length of the data in bytes.

    Raises:
        TimeoutError: The time ran out. Its `characters_written` says how far the write got.
        OSError: The write failed, or the descriptor was closed meanwhile (EBADF). It has that attribute too.
        ValueError: The descriptor is negative, as a closed socket's is.
        Cancelled: The thread was cancelled, perhaps after a part was written.
    """
    deadline = deadlines.deadline_in(timeout)
    written = 0
    with _bytes_of(data) as view:
        try:
            with waits.Wait([(watches.watch_of(fd), WRITE)], Reason.WRITE, deadline) as wait:
                lock = _take(wait.watch, "w", deadline)
                try:
                    while True:
                        with view[written:] as rest:
                            written += _transfer(fd, wait, WRITE, rest)
                        if written == len(view):
                            return len(view)
                        wait.note_progress()
                finally:
                    lock.release()
        except OSError as error:
            error.characters_written = written  # type: ignore[attr-defined]
            raise


def close(fd: waits.File) -> None:
    """Close a descriptor. Threads that are waiting for it get OSError (EBADF), and never touch its next file.

    Args:
        fd: A file descriptor, or an object with a `fileno()` method, whose own `close` is then called.

    Raises:
        OSError: The descriptor is not open.
        Cancelled: The thread has been cancelled. The descriptor is closed all the same.
    """
    number = watches.number_of(fd)
    watches.closing(number)
    try:
        if hasattr(fd, "close"):
            fd.close()
        elif windows.WINDOWS:
            windows.close(number)
        else:
            os.close(number)
    finally:
        watches.after_closing(number)
    waiting.checkpoint()


def _bytes_of(data: Any) -> memoryview:
    try:
        view = memoryview(data)
    except TypeError:
        raise TypeError(f"data must be a bytes-like object, not {type(data).__name__}") from None
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())


def _transfer(file: waits.File, wait: waits.Wait, direction: int, request: Any) -> Any:
    """One read or write. Where the system has no call that never blocks, a plain one is made once it would not."""
    watch = wait.watch
    kind = watches.identity_of(watch)[0]
    reading = direction == READ
    if kind in ON_DISK:
        return watches.attempt(watch, os.read if reading else os.write, (request,))
    if reading and not request:
        return b""
    try:
        return until_done(wait, syscalls.read_now if reading else syscalls.write_now, kind, request)
    except NotImplementedError:
        _check_access(watch, direction)
    return when_ready(wait, direction, _plain_call(file, kind, reading), request)


def until_done(wait: waits.Wait, call: Callable[..., Any], *args: Any) -> Any:
    """Repeat `call(fd, *args)`, which never blocks, until it returns something."""
    while (result := watches.attempt(wait.watch, call, args)) is None:
        wait.sleep()
    return result


def _plain_call(file: waits.File, kind: int, reading: bool) -> Callable[..., Any]:
    if kind == stat.S_IFSOCK:
        return partial(sockets.receive if reading else sockets.send, file)
    return _read_some if reading else _write_some


def _check_access(watch: Watch, direction: int) -> None:
    """The wrong end of a pipe never becomes ready."""
    if watches.attempt(watch, syscalls.access_mode, ()) == (os.O_WRONLY if direction == READ else os.O_RDONLY):
        raise OSError(errno.EBADF, os.strerror(errno.EBADF))


def _read_some(fd: int, size: int) -> bytes | None:
    """A patched `os.read` takes no turn at a named pipe, so it may have emptied one that was ready."""
    if syscalls.identify(fd)[0] == stat.S_IFIFO and syscalls.access_mode(fd) == os.O_RDONLY:
        with suppress(NotImplementedError):
            return syscalls.read_pipe_now(fd, size)
    return syscalls.read_ready(fd, size)


def _write_some(fd: int, view: memoryview) -> int | None:
    with view[:PIPE_BUF] as part:
        return syscalls.write_ready(fd, part)
