"""A forked child. Only the thread that forked lives on in it, so it forgets the parent's runtime."""

from __future__ import annotations

import os
import sys
from typing import NoReturn

from ...carrier.base import guard, pause
from ..core import upcalls
from ..core.config import CONFIG
from ..core.poller import POLLER
from ..io import selector_thread
from ..sched import control
from . import failure, lifecycle, teardown
from .exits import EXIT


def prepare() -> None:
    guard.survive_forks()
    pause.survive_forks()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_forget_parent)


def _forget_parent() -> None:
    engine = CONFIG.engine
    lifecycle.forget_parent()
    teardown.forget_parent()
    control.forget_parent()
    POLLER.forget_parent()
    selector_thread.forget_parent()
    upcalls.forked()
    failure.forget_uncollected()
    if engine is not None:
        engine.stop()


def end_child(ending: failure.Failure | None) -> NoReturn:
    """The green thread that forked has ended, in the child. It has nowhere to return to, so the process ends."""
    error = None if ending is None else ending.collect()
    status = 0 if error is None else error.code if isinstance(error, SystemExit) else 1
    try:
        if error is not None and not isinstance(error, SystemExit):
            sys.excepthook(type(error), error, error.__traceback__)
        elif status is not None and not isinstance(status, int):
            print(status, file=sys.stderr)
        EXIT.outlive_main_thread()
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(status if isinstance(status, int) else status is not None)
