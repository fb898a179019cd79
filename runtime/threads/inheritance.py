"""What a new thread takes over: its starter's context variables, and the tracers that `threading` has been given."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterable
from contextvars import Context, ContextVar
from typing import Any

from ...carrier.base import quick

_threading_names = vars(threading)  # reading an attribute would count a reference to this, which all carriers share
_unshared: list[ContextVar[Any]] = []


def unshare(mutable: Iterable[ContextVar[Any]]) -> None:
    """These have values that are changed in place, so a new thread is to get a `copy()` of each."""
    _unshared.extend(mutable)


def variables() -> Context:
    """The starter calls this."""
    context = quick.copy_variables()
    if len(context):
        for variable in _unshared:
            if variable in context:
                context.run(variable.set, context[variable].copy())
    return context


def apply_tracers() -> None:
    """The new thread calls this."""
    if _threading_names["_trace_hook"] or _threading_names["_profile_hook"]:
        sys.settrace(threading.gettrace())
        sys.setprofile(threading.getprofile())
