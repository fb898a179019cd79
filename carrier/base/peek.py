"""Reading the frames of another OS thread, which runs on whenever the GIL is dropped.

Python makes a frame object when it is first asked for. On 3.11 that can start a collection, whose callbacks and
finalizers may drop the GIL, and the frame that was being read is then gone. So the collector is off for that instant.
"""

from __future__ import annotations

import _thread
import gc
import sys
from collections.abc import Callable
from functools import partial
from operator import call
from types import CodeType, FrameType
from typing import Any, NamedTuple

_RESTORE: dict[bool, Callable[[], object]] = {True: gc.enable, False: gc.disable}

has_gil: Callable[[], bool] = getattr(sys, "_is_gil_enabled", lambda: True)
current_frames: Callable[[], Any] = sys._current_frames  # as CPython made it, which leaves out fibers that are away


class Glimpse(NamedTuple):
    """What a frame held at one instant. It stands in for the frame where that cannot be read while its thread runs."""

    f_code: CodeType
    f_lasti: int
    f_lineno: int
    f_globals: dict[str, Any]


def top_frames() -> dict[int, FrameType]:
    tops: dict[int, FrameType] = _without_collecting(current_frames)
    return tops


def caller_of(frame: FrameType) -> FrameType | None:
    caller: FrameType | None = _without_collecting(partial(getattr, frame, "f_back"))
    return caller


def stacks(idents: set[int]) -> dict[int, list[tuple[CodeType, int]]]:
    """The code and line of each frame, innermost first, for those of these OS threads that can be read safely."""
    if sys.version_info[:2] == (3, 13) and not has_gil():  # a frame may return as it is read, and 3.13 locks none
        idents = idents & {_thread.get_ident()}
    return {ident: _walk(top) for ident, top in top_frames().items() if ident in idents}


def _walk(frame: FrameType | None) -> list[tuple[CodeType, int]]:
    frames = []
    while frame is not None:
        frames.append((frame.f_code, frame.f_lineno or frame.f_code.co_firstlineno))
        frame = caller_of(frame)
    return frames


def _without_collecting(read: Callable[[], Any]) -> Any:
    """C code makes all four calls, with no bytecode between them, so no other thread can find the collector off."""
    if sys.version_info >= (3, 12):
        return read()
    saved: list[Any] = []
    save = partial(saved.extend, map(_RESTORE.get, map(call, [gc.isenabled])))
    restore = partial(next, map(call, saved), None)
    steps: list[Any] = [save, gc.disable, read, restore]
    try:
        return list(map(call, steps))[2]
    finally:
        restore()  # if `read` failed
