"""`threading.Thread` on green threads.

`threading` keeps its own books: `_bootstrap` runs as it always does. Only the two things that it asks of the OS are
replaced: starting the thread, and learning that it has ended. Up to 3.12 that is a lock, and from 3.13 a handle.
"""

import _thread
import contextvars
import os
import sys
import threading
from collections.abc import Callable
from typing import Any

from ...runtime.errors import Cancelled
from ...runtime.lifecycle import current_runtime
from ...runtime.options import OS_STACK_SIZE
from ...runtime.thread import Thread
from ...sync import Event

HANDLE = {11: "_green_handle", 12: "_green_handle", 13: "_handle"}.get(sys.version_info.minor, "_os_thread_handle")

_threading: Any = threading  # for its private names
_running: dict["Handle", None] = {}
_handles_by_ident: dict[int, "Handle"] = {}


class Handle:
    """One running `threading.Thread`. Has the methods of 3.13's `_thread._ThreadHandle`."""

    def __init__(self, daemon: bool) -> None:
        self.daemon = daemon
        self.ident = 0
        self.sentinel = _thread.allocate_lock()  # up to 3.12, `threading` holds this until the thread ends
        self._done = Event()

    def is_done(self) -> bool:
        return self._done.is_set()

    def join(self, timeout: float | None = None) -> None:
        self._done.wait(None if timeout is None or timeout < 0 else timeout)

    def _set_done(self) -> None:
        _running.pop(self, None)
        if self.sentinel.locked():
            self.sentinel.release()
        self._done.set()


def stack_size() -> int:
    chosen = _thread.stack_size()  # asking resets it
    _thread.stack_size(chosen)
    return max(chosen, 2**18) if chosen else OS_STACK_SIZE


def ignore_cancellation(thread: Any) -> None:
    """Being cancelled, as daemons are when the runtime ends, is a way to end and not an error to report."""
    report = thread._invoke_excepthook

    def report_errors(thread: threading.Thread) -> None:
        if not isinstance(sys.exception(), Cancelled):
            report(thread)

    thread._invoke_excepthook = report_errors


def in_explicit_runtime() -> bool:
    """The default runtime ends at exit, where it must leave the waiting to `threading`, which first stops its pools."""
    runtime = current_runtime()
    return runtime is not None and not runtime._is_default


def start_green(bootstrap: Any, *_: object, **__: object) -> None:
    thread = bootstrap.__self__
    handle = Handle(thread.daemon)

    def run() -> None:
        handle.ident = _thread.get_ident()
        _handles_by_ident[handle.ident] = handle
        try:
            contextvars.Context().run(bootstrap)
        finally:
            del _handles_by_ident[handle.ident]

    ignore_cancellation(thread)
    green = Thread(run, name=thread.name, daemon=thread.daemon or not in_explicit_runtime(), stack_size=stack_size())
    green._when_done(lambda _: handle._set_done())
    setattr(thread, HANDLE, handle)
    _running[handle] = None
    try:
        green.start()
    except BaseException:
        del _running[handle]
        raise


def sentinel_or(set_sentinel: Callable[[], object]) -> Callable[[], object]:
    def sentinel() -> object:
        handle = _handles_by_ident.get(_thread.get_ident())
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
        while waited_for := [handle for handle in list(_running) if not handle.daemon]:
            for handle in waited_for:
                handle.join()
            join_os_threads()

    return join_all


def forget_other_threads() -> None:
    """In a forked child, every thread but the caller has ended."""
    own = _handles_by_ident.get(_thread.get_ident())
    for handle in list(_running):
        if handle is not own:
            _handles_by_ident.pop(handle.ident, None)
            handle._done = Event()  # the old one's waiters are gone
            handle._set_done()


def install() -> None:
    if sys.version_info >= (3, 13):
        _threading._start_joinable_thread = start_green
        _threading._thread_shutdown = joining_ours_too(_threading._thread_shutdown)
    else:
        _threading._start_new_thread = start_green
        _threading._set_sentinel = sentinel_or(_threading._set_sentinel)
        _threading.Thread._wait_for_tstate_lock = cancellably(_threading.Thread._wait_for_tstate_lock)
    os.register_at_fork(after_in_child=forget_other_threads)
