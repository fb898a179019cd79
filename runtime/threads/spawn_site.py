"""The line that is spawning a thread. A dump shows it if the thread has no frame, and a warning points at it."""

from __future__ import annotations

import sys
import warnings
from functools import partial
from types import FrameType, FunctionType, MethodType
from typing import Any

from ...carrier.base import quick
from ...carrier.base.frames import OWN_FILES, is_own

ASYNC_FLAGS = 0x280  # of a coroutine function and an asynchronous generator, as in `inspect`, which is slow to import

_users_file = 0  # the `file_id` of the last frame that was found not to be Treadle's own


def find() -> FrameType | None:
    """The caller's innermost frame that is not Treadle's own."""
    global _users_file
    frame = quick.frame()
    while frame is not None and quick.file_id(frame) != _users_file:
        if quick.code_of(frame).co_filename.startswith(OWN_FILES):
            frame = frame.f_back
        else:
            _users_file = quick.file_id(frame)
    return frame


def warn_if_async(fn: Any) -> None:
    while type(fn) is not FunctionType:
        if type(fn) is MethodType:
            fn = fn.__func__
        elif type(fn) is partial:
            fn = fn.func
        else:
            return
    if quick.flags_of(fn) & ASYNC_FLAGS:
        level = 1
        frame: FrameType | None = sys._getframe()
        while frame is not None and is_own(frame):
            level, frame = level + 1, frame.f_back
        message = (
            f"{fn.__qualname__} is async, so a thread will not run its body: remove `async`, or use wait_for_coroutine"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=level)
