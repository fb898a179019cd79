"""Calls that ask CPython about every thread also answer for the green threads that are switched out."""

from __future__ import annotations

import sys
from functools import partial
from types import ModuleType
from typing import Any

from ...carrier.base import peek
from ...carrier.base.frames import OWN_FILES
from ...carrier.native import engine as native
from ..imports import when_imported
from ..stdlib._divert import divert, original


class _IdleLoop:
    """Just enough of an event loop to make a task."""

    def get_debug(self) -> bool:
        return False

    def call_soon(self, *args: object, **kwargs: object) -> None:
        pass


def _show_tasks(asyncio: ModuleType) -> None:
    async def nothing() -> None:
        pass

    tasks: Any = sys.modules.get("_asyncio")
    if tasks is None:  # its Python twin keeps one list for all threads
        return
    probe = tasks.Task(coroutine := nothing(), loop=_IdleLoop(), name="probe")
    native.learn_tasks(probe)
    probe._log_destroy_pending = False
    coroutine.close()
    for builtin, replacement in ((tasks.all_tasks, native.all_tasks), (tasks.current_task, native.current_task)):
        divert(builtin, partial(replacement, original(builtin), tasks._get_running_loop), None)


def install() -> None:
    peek.current_frames = plain_frames = original(sys._current_frames)
    divert(sys._current_frames, partial(native.current_frames, plain_frames, OWN_FILES), None)
    divert(sys._current_exceptions, partial(native.current_exceptions, original(sys._current_exceptions)), None)
    if sys.version_info >= (3, 14):
        when_imported("asyncio", _show_tasks)
        if "t" in sys.abiflags:
            divert(sys._clear_internal_caches, native.clear_type_cache, None)
