"""Which `threading.Thread`s stay OS threads after `patch(threads=True)`."""

from __future__ import annotations

import _thread
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import FunctionType, MethodType

from ..runtime.core.pool import POOL
from ..runtime.threads import lifecycle

# The threads that serve a queue or a pool of processes must last as long as it does, which may be beyond a runtime.
PROCESS_HELPERS = {
    "multiprocessing.queues": ("_feed",),
    "multiprocessing.pool": ("_handle_workers", "_handle_tasks", "_handle_results"),
    "multiprocessing.resource_sharer": ("_serve",),
    "concurrent.futures.process": ("run",),
}

name_matchers: list[Callable[[str], object]] = []  # from `treadle run --os-threads`


class Blocks(_thread._local):
    open: Sequence[None] = ()  # an item for each `os_threads` block that the thread is in


_local = Blocks()


@contextmanager
def os_threads() -> Iterator[None]:
    """`with os_threads():` makes each `threading.Thread` that this thread starts in the block a real OS thread.

    That is for code that needs one after `patch(threads=True)`, such as a GUI toolkit.

    Returns:
        The context manager.
    """
    blocks = _local.__dict__.setdefault("open", [])  # kept, since a generator can end the block on another thread
    blocks.append(None)
    try:
        yield
    finally:
        blocks.pop()


def is_chosen(thread: threading.Thread) -> bool:
    """Whether the program has asked for `thread`, which the caller is starting, to be an OS thread."""
    if _local.open:
        return True
    for matches in name_matchers:
        if matches(thread.name):
            return True
    return False


def may_outlive_runtime(thread: threading.Thread) -> bool:
    """Whether the end of a runtime could take `thread` from an owner that goes on using it."""
    return not POOL.directed and (_helps_processes(thread) or (thread.daemon and lifecycle.outlives_runtime()))


def _helps_processes(thread: threading.Thread) -> bool:
    if "multiprocessing" not in sys.modules:
        return False
    target = getattr(thread, "_target", None)
    work = thread.run if target is None else target
    if not isinstance(work, (FunctionType, MethodType)):  # another callable may answer for any attribute
        return False
    return getattr(work, "__name__", None) in PROCESS_HELPERS.get(getattr(work, "__module__", ""), ())
