"""Which threads hold a carrier, and so cost an OS thread, and the library that makes each do so."""

from __future__ import annotations

import functools
import os
import sys
from contextlib import suppress

from ..core.config import CONFIG
from ..core.task import Task
from . import census

INTERPRETER = "python"  # a call of its own, such as os.system, or a state that it keeps for the OS thread
PINNED = "pinned"


def libraries() -> dict[Task, str]:
    return {
        task: PINNED if task.pinned else _library_at(address) if address else INTERPRETER
        for task, address in census.holders()
    }


@functools.cache
def _library_at(address: int) -> str:
    """The name under which an extension is imported, or else that of the file."""
    assert CONFIG.engine is not None
    path = CONFIG.engine.library_at(address) or hex(address)
    roots = []
    for entry in sys.path:
        with suppress(OSError):  # it is relative, and the working directory has gone
            roots += [os.path.join(os.path.abspath(entry), "")] if isinstance(entry, str) else []
    root = max(filter(path.startswith, roots), key=len, default=None)
    name = "" if root is None else path.removeprefix(root).partition(".")[0].replace(os.sep, ".")
    return name if name in sys.modules else os.path.basename(path)
