"""What `treadle run` does to a process: to the program's own, and to each that `multiprocessing` starts from it.

A forked child inherits all of it. The other start methods begin a new interpreter, which first unpickles a dictionary
of settings from its parent. An entry is added to that, so nothing in the environment changes, and no other subprocess
is touched.
"""

import fnmatch
import functools
import re
import sys
from typing import Any

from ..runtime.threads.exits import EXIT
from ..runtime.threads.thread import Thread
from . import os_threads
from .imports import when_imported
from .patching import patch

# The child has yet to be given its parent's `sys.path`, and may be another interpreter, which has no Treadle.
IN_CHILD = """
import sys
own_path = sys.path
sys.path = [*own_path, *path]
try:
    from treadle.compat.programs import make_green
    make_green(patterns)
except Exception as error:
    print(f"treadle run: the threads of a child process will be OS threads: {error}", file=sys.stderr)
finally:
    sys.path = own_path
"""


def make_green(patterns: list[str]) -> None:
    """From now on a `threading.Thread` is green, here and in children, unless its name matches one of `patterns`."""
    patch(threads=True)
    os_threads.name_matchers.extend(re.compile(fnmatch.translate(pattern)).match for pattern in patterns)
    EXIT.leave_running(Thread)
    when_imported("multiprocessing.spawn", functools.partial(_pass_on, _Heirloom(patterns, list(sys.path))))


class _Heirloom:
    """Unpickling this makes a process green."""

    def __init__(self, patterns: list[str], path: list[str]) -> None:
        self._names = {"patterns": patterns, "path": path}

    def __reduce__(self) -> tuple[Any, ...]:
        return exec, (IN_CHILD, self._names)


def _pass_on(heirloom: _Heirloom, spawn: Any) -> None:
    plain = spawn.get_preparation_data

    @functools.wraps(plain)
    def get_preparation_data(name: str) -> dict[str, Any]:
        return {**plain(name), "treadle": heirloom}

    spawn.get_preparation_data = get_preparation_data
