"""The guard, which is the one lock over all of Treadle's state, and what an OS thread needs in order to wait.

This is the version for an uncompiled Treadle. Where guard.pyx is built, it is imported instead.

Whoever holds the guard does not allocate, drop a last reference or take another lock, since a finalizer could re-enter.
"""

import _thread
import time
from typing import Any

_guard = _thread.allocate_lock()
_local = _thread._local()
_virtual_time = 0.0


def lock() -> None:
    _guard.acquire()


def lock_from_monitor() -> None:
    _guard.acquire()


def unlock() -> None:
    _guard.release()


def survive_forks() -> None:
    """See that a forked child finds the guard free and the state under it whole."""
    import os

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=lock, after_in_parent=unlock, after_in_child=unlock)


def running() -> Any:
    """The fiber that this OS thread is running, or None."""
    return getattr(_local, "fiber", None)


def set_running(fiber: Any) -> None:
    _local.fiber = fiber


def now() -> float:
    return _virtual_time if _virtual_time and running() is not None else time.monotonic()


def set_clock(seconds: float) -> None:
    """Make `now` stand at this time for every fiber, or tell the real time again if it is 0."""
    global _virtual_time
    _virtual_time = seconds


def raise_soon(error: BaseException) -> bool:
    """Have the main thread raise a signal handler's exception after the current call. Returns whether it will."""
    return False


class Parker:
    """Puts one OS thread to sleep. An early `unpark` is remembered, and `park` may return early."""

    def __init__(self) -> None:
        self._token = _thread.allocate_lock()
        self._token.acquire()

    def park(self, seconds: float) -> None:
        """On the main thread this runs signal handlers, and raises what they raise."""
        self._token.acquire(True, min(max(seconds, 0.0), 0.1))

    def park_from_monitor(self, seconds: float) -> None:
        self._token.acquire(True, min(max(seconds, 0.0), 3600.0))

    def unpark(self) -> None:
        try:
            self._token.release()
        except RuntimeError:
            pass
