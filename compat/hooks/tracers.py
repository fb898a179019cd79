"""`threading.settrace_all_threads` and its twin reach the green threads that are switched out, as they resume."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

from ...runtime.core.config import CONFIG


def _broadcasting(set_for_all: Callable[[Any], None], set_for_one: Callable[[Any], None]) -> Callable[[Any], None]:
    def broadcast(function: Any) -> None:
        set_for_all(function)
        if CONFIG.engine is not None:
            CONFIG.engine.broadcast(set_for_one, function)

    return broadcast


def install() -> None:
    for name, set_for_one in (("_settraceallthreads", sys.settrace), ("_setprofileallthreads", sys.setprofile)):
        if hasattr(sys, name):
            setattr(sys, name, _broadcasting(getattr(sys, name), set_for_one))
