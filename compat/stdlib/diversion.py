"""Changing built-in functions and methods in place, and what the replacements share.

A replacement receives the built-in's arguments, after `self` for a method. If it returns `DECLINED`, the
built-in then runs with those arguments: that is how a replacement declines a call, leaves a bad argument for CPython
to reject in its own words, or only does something first.
"""

import time
from collections.abc import Callable
from typing import Any, TypeGuard

from ...runtime.core.codes import NEVER
from ...runtime.io.watches import after_closing, closing
from ...runtime.sched.waiting import is_green
from . import _divert
from ._divert import DECLINED as DECLINED
from ._divert import original as original

LONGEST_WAIT = 2**31 / 1000  # poll and epoll refuse more
LONGEST_SLEEP = 2**33  # a little less than CPython's own clocks can count


def divert(builtin: object, replacement: Callable[..., object]) -> None:
    """From now on, green threads that call `builtin`, under any name, call `replacement`."""
    _divert.divert(builtin, replacement, is_green)


def divert_everywhere(builtin: object, replacement: Callable[..., object]) -> None:
    """Like `divert`, for OS threads too. For the calls that must wake a green thread."""
    _divert.divert(builtin, replacement, None)


def is_duration(seconds: object, longest: float = LONGEST_WAIT) -> bool:
    """Whether `seconds` is plainly a time to wait for: a number above zero that CPython would accept."""
    return isinstance(seconds, int | float) and 0 < seconds < longest


def is_descriptor(fd: object) -> TypeGuard[int]:
    return isinstance(fd, int) and 0 <= fd < 2**31


def close_waking(fd: int, close: Callable[[Any], object], target: object) -> Any:
    """Calls `close(target)`, which closes `fd`. The threads that wait for it get EBADF."""
    closing(fd)
    try:
        return close(target)
    finally:
        after_closing(fd)


class Deadline:
    """One time limit over several waits. `None` is for ever."""

    def __init__(self, seconds: float | None) -> None:
        self._end = NEVER if seconds is None else time.monotonic() + seconds

    @property
    def left(self) -> float | None:
        return None if self._end == NEVER else max(0.0, self._end - time.monotonic())

    @property
    def passed(self) -> bool:
        return self.left == 0
