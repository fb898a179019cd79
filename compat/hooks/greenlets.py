"""The user's own greenlets, on the native engine. Each green thread has a main greenlet, as an OS thread has."""

from __future__ import annotations

import sys
import warnings
from types import ModuleType

from ...carrier.native import engine as native
from ...runtime.core.config import CONFIG
from ...runtime.sched import waiting
from ..imports import when_imported
from .constructors import before_new


def _refuse_in_green_thread() -> None:
    if waiting.is_green() and CONFIG.engine_name == "native":
        raise RuntimeError("this build of greenlet cannot run inside a green thread: start that thread with bound=True")


def _host(extension: ModuleType) -> None:
    if "t" in sys.abiflags:
        # greenlet takes a reference to an ended thread's main greenlet that it cannot account for as leaked, and drops
        # it. Without a GIL the carrier that made it, which lives on, may own that one.
        extension.enable_optional_cleanup(False)
    if not native.host_greenlets(extension.greenlet):
        before_new(extension.greenlet, _refuse_in_green_thread)
        message = "treadle: with this build of greenlet, green threads that share a carrier share `getcurrent()`"
        warnings.warn(message, RuntimeWarning, stacklevel=1)


def install() -> None:
    when_imported("greenlet._greenlet", _host)
