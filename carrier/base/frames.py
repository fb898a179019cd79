"""Whose code a frame runs, and so whether the greenlet engine may preempt a thread there.

That engine's threads share their carrier's identity. One that was switched out inside `logging` or an import would
still hold a lock that the next thread on the carrier takes for its own.
"""

from __future__ import annotations

import os
import sys
import threading
from types import FrameType

OWN_FOLDERS = ("carrier", "runtime", "sync", "compat")  # the explorer and the scenarios run as a user's code does
OWN_PACKAGES = tuple(f"treadle.{name}." for name in OWN_FOLDERS)  # with the packages inside them
ROOT = os.path.dirname(sys.modules["treadle.carrier"].__path__[0])  # the folder that holds those
OWN_FILES = tuple(os.path.join(ROOT, name, "") for name in OWN_FOLDERS)

# Standard modules that may call the user's code while they hold a lock, or keep something by the OS thread's identity.
_IMPORTS = "importlib _frozen_importlib _frozen_importlib_external zipimport"
_THREADS = "threading _threading_local queue sched asyncio concurrent multiprocessing subprocess"
_OTHERS = "logging warnings _py_warnings reprlib dataclasses _pyio _strptime tempfile zipfile sqlite3 tkinter"
EXCLUSIVE = frozenset(f"{_IMPORTS} {_THREADS} {_OTHERS}".split())
_STANDARD_FOLDER = os.path.dirname(getattr(threading, "__file__", ""))


def package_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__package__") or frame.f_globals.get("__name__"))


def is_in(frame: FrameType, packages: str | tuple[str, ...]) -> bool:
    """Whether its code lies at any depth in one of these packages, whose names each end in a dot."""
    return f"{package_of(frame)}.".startswith(packages)


def is_own(frame: FrameType) -> bool:
    return is_in(frame, OWN_PACKAGES)


def _is_standard(frame: FrameType, root: str) -> bool:
    """A user's own module may have the name of a standard one."""
    if root not in sys.stdlib_module_names:
        return False
    return str(frame.f_globals.get("__file__", _STANDARD_FOLDER)).startswith(_STANDARD_FOLDER)


def preemptible(top: FrameType) -> list[FrameType]:
    """The frames of the caller's stack, innermost first, in which its thread may be preempted."""
    found: list[FrameType] = []
    frame: FrameType | None = top
    while frame is not None:
        root = package_of(frame).partition(".")[0]
        if root in EXCLUSIVE:
            found.clear()
        elif not _is_standard(frame, root) and not is_own(frame):
            found.append(frame)
        frame = frame.f_back
    return found
