"""The user's own greenlets. They copy parts of the OS thread's stack, so they cannot run on a green thread's."""

from __future__ import annotations

from types import ModuleType

from ..carrier import choice
from ..runtime import waiting
from ..runtime.pool import POOL
from .imports import when_imported


def _refuse_in_green_thread() -> None:
    if waiting.is_green() and POOL.engine.name == "native":
        raise RuntimeError("a greenlet cannot run inside a green thread: start that thread with bound=True")


def _guard(greenlet: ModuleType) -> None:
    from .constructors import before_new

    before_new(greenlet.greenlet, _refuse_in_green_thread)


def install() -> None:
    if choice.is_compiled():
        when_imported("greenlet", _guard)
