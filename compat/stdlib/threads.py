"""`threading.Thread` on green threads.

`threading` keeps its own books: `_bootstrap` runs as it always does. Only the two things that it asks of the OS are
replaced: starting the thread, and learning that it has ended. Up to 3.12 that is a lock, and from 3.13 a handle.
"""

import _thread
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ...runtime.threads.exits import EXIT
from ..os_threads import is_chosen, may_outlive_runtime
from . import pools
from .diversion import divert
from .hosts import HANDLE, Handle, Host, forget_other_threads, handles_by_ident, native_id, running, start_green
from .reporters import is_reporter

_threading: Any = threading  # for its private names


def green_or(start_os_thread: Callable[..., object]) -> Callable[..., object]:
    """The OS is also left what it will refuse, at the interpreter's end, and calls that do not come from `start`."""

    def start(function: Any, *args: object, **options: object) -> object:
        thread: Any = getattr(function, "__self__", None)
        is_ours = isinstance(thread, threading.Thread) and thread in _threading._limbo and not sys.is_finalizing()
        if not is_ours or is_chosen(thread):
            return start_os_thread(function, *args, **options)
        if may_outlive_runtime(thread) or is_reporter(thread):
            with suppress(RuntimeError):  # 3.12.1 has no OS thread to give once the main thread has ended
                return start_os_thread(function, *args, **options)
        return start_green(thread, function)

    return start


def sentinel_or(set_sentinel: Callable[[], object]) -> Callable[[], object]:
    def sentinel() -> object:
        handle = handles_by_ident.get(_thread.get_ident())
        return handle.sentinel if handle else set_sentinel()

    return sentinel


def cancellably(wait_for_sentinel: Callable[..., None]) -> Callable[..., None]:
    """Up to 3.12 `join` takes the sentinel, and taking a lock is not a cancellation point."""

    def wait(thread: threading.Thread, block: bool = True, timeout: float = -1) -> None:
        if block and isinstance(handle := getattr(thread, HANDLE, None), Handle):
            handle.join(timeout)
            if not handle.is_done():
                return
        wait_for_sentinel(thread, block, timeout)

    return wait


def joining_ours_too(join_os_threads: Callable[[], None]) -> Callable[[], None]:
    def join_all() -> None:
        join_os_threads()
        own = _thread.get_ident()
        while waited_for := [handle for handle in list(running) if not handle.daemon and handle.ident != own]:
            for handle in waited_for:
                handle.join()
            join_os_threads()

    return join_all


def counting_ours_too(count_os_threads: Callable[[], int]) -> Callable[[], int]:
    return lambda: count_os_threads() + len(handles_by_ident)


def install() -> None:
    if sys.version_info >= (3, 13):
        _threading._start_joinable_thread = green_or(_threading._start_joinable_thread)
        _threading._thread_shutdown = joining_ours_too(_threading._thread_shutdown)
    else:
        _threading._start_new_thread = green_or(_threading._start_new_thread)
        _threading._set_sentinel = sentinel_or(_threading._set_sentinel)
        _threading.Thread._wait_for_tstate_lock = cancellably(_threading.Thread._wait_for_tstate_lock)
    _thread._count = counting_ours_too(_thread._count)
    divert(_thread.get_native_id, native_id)
    pools.install()
    EXIT.leave_running(Host)
    os.register_at_fork(after_in_child=forget_other_threads)
