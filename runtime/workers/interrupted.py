"""Where in its code a task was interrupted. A safe point asks this before it raises there, or stops the task.

This module is compiled with the scheduler, so that asking puts no frames on top of those that it asks about.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from opcode import opmap
from typing import Any

from ...carrier.base.frames import is_in, is_own, package_of
from ..core.task import Task

FINALIZERS = {"weakref": ("remove", "cb", "_cb", "__call__"), "_weakrefset": ("_remove",)}  # elsewhere, `__del__`
CONDITION_HELPERS = ("_release_save", "_acquire_restore", "_is_owned")
INTERRUPT_PACKAGES = ("treadle.carrier.", "treadle.runtime.workers.")


def in_standard_library(task: Task) -> bool:
    return _inspect(task, _in_standard_library)


def in_finalizer(task: Task) -> bool:
    return _inspect(task, _in_finalizer)


def in_own_code(task: Task) -> bool:
    return _inspect(task, _in_own_code)


def would_skip_handlers(task: Task) -> bool:
    """Whether an exception that was raised here would miss the `with` or `try` that the source shows round it."""
    return _inspect(task, _has_just_entered) or _passes_over_jump(task)


def _inspect(task: Task, question: Callable[[], bool]) -> bool:
    """Looking at frames runs bytecode. A safe point in there would raise inside this one, or ask again without end."""
    task.inspecting = True
    try:
        return question()
    finally:
        task.inspecting = False


def _top_frame() -> Any:
    """That of the bytecode that was interrupted. Uncompiled parts of the interrupt lie on top of it."""
    frame: Any = sys._getframe()
    while is_in(frame, INTERRUPT_PACKAGES):
        frame = frame.f_back
    return frame


def _has_just_entered() -> bool:
    """From 3.14 an interrupt can come after a C `__enter__` and before the block. Raising there skips its exit."""
    if sys.version_info < (3, 14):
        return False
    frame = _top_frame()
    return bool(frame.f_lasti and frame.f_code.co_code[frame.f_lasti - 2] == opmap.get("LOAD_SPECIAL"))


def _passes_over_jump(task: Task) -> bool:
    """3.13 leaves the jump that closes a `while` loop out of the `try` or `with` round it. Raising there skips those.

    So the first such place is passed over. If the next is one too, the loop may have no other.
    """
    task.passed_jump = sys.version_info[:2] == (3, 13) and not task.passed_jump and _inspect(task, _is_at_jump)
    return task.passed_jump


def _is_at_jump() -> bool:
    frame = _top_frame()
    return bool(frame.f_code.co_code[frame.f_lasti] == opmap["JUMP_BACKWARD"])


def _in_own_code() -> bool:
    """Treadle's own code, with the helpers that it calls, would not survive an exception between any two bytecodes."""
    frame = _top_frame()
    while frame.f_back is not None and _is_helper(frame):
        frame = frame.f_back
    return is_own(frame)


def _is_helper(frame: Any) -> bool:
    module = frame.f_globals.get("__name__")
    return bool(module == "contextlib" or (module == "threading" and frame.f_code.co_name in CONDITION_HELPERS))


def _in_finalizer() -> bool:
    """Python would print an exception that was raised in there, and drop it."""
    frame: Any = sys._getframe()
    while frame is not None:
        if frame.f_code.co_name in FINALIZERS.get(frame.f_globals.get("__name__"), ("__del__",)):
            return True
        frame = frame.f_back
    return False


def _in_standard_library() -> bool:
    """A thread that is stopped in there may hold a lock, such as logging's, that the rest of the program needs."""
    frame = _top_frame()
    return package_of(frame).partition(".")[0] in sys.stdlib_module_names or is_own(frame)
