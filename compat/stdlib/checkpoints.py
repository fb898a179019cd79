"""Calls that do not park, but at which a pending cancellation acts: `open`, `close`, `fsync` and `fcntl`.

The standard library's own uses are left out. It opens and closes descriptors in runs (a pipe's two ends, say) that
expect no exception in between, and would leak one.
"""

import fcntl
import os
import sys
from typing import Any

from ...runtime.sched.waiting import checkpoint, is_green
from . import disk, renumbering
from .diversion import DECLINED, close_waking, divert, divert_everywhere, is_descriptor, original

OWN_PACKAGE = __name__.partition(".")[0]

_close = original(os.close)


def checkpoint_for_caller() -> None:
    """A checkpoint, if the replacement that calls this was itself called by the user's code."""
    caller = sys._getframe(1).f_back
    package = str(caller.f_globals.get("__name__")).partition(".")[0] if caller else OWN_PACKAGE
    if package != OWN_PACKAGE and package not in sys.stdlib_module_names:
        checkpoint()


def before(*args: Any, **kwargs: Any) -> Any:
    checkpoint_for_caller()
    return DECLINED


def before_open(*args: Any, **kwargs: Any) -> Any:
    if not isinstance(args[0] if args else kwargs.get("file"), int):  # the file object was to own that descriptor
        checkpoint_for_caller()
    return DECLINED


def close(fd: Any) -> Any:
    if not is_descriptor(fd):
        return DECLINED
    disk.forget(fd)
    close_waking(fd, _close, fd)
    if is_green():
        checkpoint_for_caller()
    return None


def install() -> None:
    divert(open, before_open)
    for builtin in (os.open, os.fsync, os.fdatasync, fcntl.fcntl, fcntl.flock, fcntl.lockf):
        divert(builtin, before)
    divert_everywhere(os.close, close)
    renumbering.install()
