"""Where a thread is being spawned, which a dump shows if the thread has no frame of its own to show."""

from __future__ import annotations

from functools import partial
from types import FrameType, FunctionType, MethodType
from typing import Any

from ...carrier.base import quick
from ...carrier.base.frames import OWN_FILES

_users_file = 0  # the `file_id` of the last function that was found not to be Treadle's own


def plain(fn: Any) -> Any:
    """What is inside any bound methods and partials."""
    while type(fn) is not FunctionType:
        if type(fn) is MethodType:
            fn = fn.__func__
        elif type(fn) is partial:
            fn = fn.func
        else:
            break
    return fn


def is_needed(fn: Any) -> bool:
    """Whether a thread that runs this `plain` function may have no frame but Treadle's own."""
    global _users_file
    if type(fn) is not FunctionType:
        return fn is not None
    if quick.file_id(fn) != _users_file:
        if fn.__code__.co_filename.startswith(OWN_FILES):
            return True
        _users_file = quick.file_id(fn)
    return False


def find() -> FrameType | None:
    """The caller's innermost frame that is not Treadle's own."""
    frame = quick.frame()
    while frame is not None and quick.code_of(frame).co_filename.startswith(OWN_FILES):
        frame = frame.f_back
    return frame
