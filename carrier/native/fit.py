"""The systems that the native engine is written for. setup.py runs this file too, so it stands alone."""

from __future__ import annotations

import platform
import sys
import sysconfig


def misfit() -> str | None:
    """Why the native engine cannot be built for this interpreter, or None if it can."""
    free_threaded = sysconfig.get_config_var("Py_GIL_DISABLED")
    if sys.platform != "linux" or platform.libc_ver()[0] != "glibc":
        return "it needs Linux, with glibc"
    if platform.machine() not in ("x86_64", "aarch64") or sys.maxsize <= 2**32:
        return "it needs a 64-bit Python on x86-64 or aarch64"
    if sys.implementation.name != "cpython" or sys.version_info[:2] > ((3, 14) if free_threaded else (3, 15)):
        kind = "free-threaded " if free_threaded else ""
        return f"it does not know {kind}{platform.python_implementation()} {platform.python_version()}"
    if free_threaded and sys.version_info >= (3, 14):
        if platform.machine() != "x86_64":
            return "it can move a thread between this interpreter's copies of the bytecode only on x86-64"
        if sysconfig.get_config_var("Py_TAIL_CALL_INTERP"):
            return "it cannot move a thread between the copies of the bytecode in a tail-calling interpreter"
    return None
