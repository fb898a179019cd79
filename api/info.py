"""`treadle info`."""

from __future__ import annotations

import argparse
import os
import platform
import sys
from contextlib import suppress
from pathlib import Path

from . import Runtime, __version__
from .carrier import choice
from .carrier.base import guard
from .runtime.core.options import OS_STACK_SIZE
from .runtime.threads import settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def main(args: argparse.Namespace) -> int:
    try:
        defaults = Runtime()
        engine = choice.choose(choice.checked(None))
    except (ValueError, RuntimeError) as error:
        print(f"treadle info: {error}", file=sys.stderr)
        return 1
    gil = "with the GIL" if settings.has_gil() else "free-threaded"
    facts = {
        "treadle": __version__,
        "engine": f"{engine.name}: {choice.why(engine)}",
        "interpreter": f"{platform.python_implementation()} {platform.python_version()}, {gil}",
        "system": f"{platform.system()} {platform.release()}, {platform.machine()}, {os.cpu_count()} cores",
        "carriers": f"{defaults.carriers}, and up to {defaults.max_carriers:,} with spares",
        "quantum": "none" if defaults.quantum is None else f"{defaults.quantum} s",
        "stack size": f"{OS_STACK_SIZE:,} bytes; {defaults.stack_size:,} beyond {defaults._roomy_threads:,} threads",
        **({"build": "checked: a broken contract aborts the process"} if guard.IS_CHECKED else {}),
        **engine.describe(),
        **_limits(),
    }
    width = max(map(len, facts))
    for name, fact in facts.items():
        print(f"{name:{width}}  {fact}")
    return 0


def _limits() -> dict[str, str]:
    try:
        import resource
    except ImportError:
        return {}
    limits = {}
    for name, kind in (("address space", "RLIMIT_AS"), ("OS threads", "RLIMIT_NPROC"), ("open files", "RLIMIT_NOFILE")):
        limit = resource.getrlimit(getattr(resource, kind))[0]
        limits[f"limit on {name}"] = "none" if limit == resource.RLIM_INFINITY else f"{limit:,}"
    with suppress(OSError):
        mappings = Path("/proc/sys/vm/max_map_count").read_text()
        limits["limit on mappings"] = f"{int(mappings):,}"
    return limits
