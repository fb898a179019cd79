"""What each of the runtime's calls to a higher layer leads to. runtime/core/upcalls.py says when they are made."""

import sys
from collections.abc import Awaitable
from typing import Any

from .compat import patching
from .runtime.core import upcalls
from .runtime.threads import exits, forks
from .runtime.threads.thread import Thread
from .sync.io import processes, turns


def _runtime_starting() -> None:
    from .compat.hooks.install import install  # `import treadle` stays light

    exits.EXIT.prepare()
    install()
    patching.check_engine()


def _forked() -> None:
    turns.forget_parent()
    processes.forget_parent()
    # These are imported on first use. Fork handlers of their own would run after those that the program has by then.
    for name in ("treadle.compat.hooks.identity", "treadle.compat.aio"):
        if forget_parent := getattr(sys.modules.get(name), "forget_parent", None):
            forget_parent()


def _await_thread(thread: Thread) -> Awaitable[Any]:
    from .compat.aio import await_thread  # it imports asyncio

    return await_thread(thread)


def connect() -> None:
    upcalls.first_use = forks.prepare
    upcalls.runtime_starting = _runtime_starting
    upcalls.forked = _forked
    upcalls.await_thread = _await_thread
