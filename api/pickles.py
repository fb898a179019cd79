"""Pickles from earlier releases name each class or function by its module, and some of those modules have moved.

This module stands in for them all. The exceptions' own modules have not moved.
"""

import sys
from typing import Any

from .runtime import io
from .runtime.io import waits
from .runtime.threads.scopes import Block

__all__ = ["Block"]  # which is not public, but a `Cancelled` may hold one

MOVED = """compat.main runtime.dump runtime.group runtime.lifecycle runtime.options runtime.scopes runtime.stats
    runtime.thread runtime.tracing runtime.waiting sync.descriptors sync.processes""".split()


def __getattr__(name: str) -> Any:
    package = sys.modules["treadle"]
    if name not in package.__all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(package, name)


def alias_moved_modules() -> None:
    for name in MOVED:
        sys.modules[f"treadle.{name}"] = sys.modules[__name__]
    for name in ("wait_fds", "wait_readable", "wait_writable"):  # their module's name is now a package's
        setattr(io, name, getattr(waits, name))
