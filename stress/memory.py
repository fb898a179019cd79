"""How much memory this process has used, and how much more it may use."""

from __future__ import annotations

import os
import sys
from pathlib import Path


def peak() -> int | None:
    """The most resident memory so far, in bytes, or None where the system does not say."""
    # On Linux, getrusage would start from the parent's figure.
    if (high_water := _field("/proc/self/status", "VmHWM:")) is not None:
        return high_water * 1024
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def available() -> int | None:
    """The bytes that may be taken without swapping or passing a container's limit, or None if unknown."""
    free = _field("/proc/meminfo", "MemAvailable:")
    limits = [
        free * 1024 if free is not None else _half_of_physical(),
        _field("/sys/fs/cgroup/memory.max"),
        _field("/sys/fs/cgroup/memory/memory.limit_in_bytes"),
    ]
    return min((limit for limit in limits if limit is not None), default=None)


def _half_of_physical() -> int | None:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    except (AttributeError, ValueError, OSError):
        return None


def _field(path: str, label: str = "") -> int | None:
    """The number after `label` at the start of a line of the file, if there is one."""
    try:
        lines = Path(path).read_text().splitlines()
        return next(int(line.removeprefix(label).split()[0]) for line in lines if line.startswith(label))
    except (OSError, ValueError, IndexError, StopIteration):
        return None
