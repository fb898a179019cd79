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
    return None
