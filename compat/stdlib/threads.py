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
from contextlib import suppress
from typing import Any

from ...runtime.core.config import CONFIG
from ...runtime.core.options import OS_STACK_SIZE, State
from ...runtime.errors import Cancelled
from ...runtime.sched import cancellation, registry
from ...runtime.threads import lifecycle, teardown
from ...runtime.threads.exits import EXIT
from ...runtime.threads.thread import Thread
from ...sync import Event
from ..os_threads import is_chosen, may_outlive_runtime
from . import pools

HANDLE = {11: "_green_handle", 12: "_green_handle", 13: "_handle"}.get(sys.version_info.minor, "_os_thread_handle")

_threading: Any = threading  # for its private names
_running: dict["Handle", None] = {}
_handles_by_ident: dict[int, "Handle"] = {}
_asking_size = _thread.RLock()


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
        if timeout is not None and timeout > threading.TIMEOUT_MAX:
            raise OverflowError("timeout value is too large")
        if self.ident == _thread.get_ident() and not self.is_done():
            raise RuntimeError("Cannot join current thread")
        self._done.wait(None if timeout is None or timeout < 0 else timeout)
        cancellation.raise_asynchronous(registry.current())

    def _set_done(self) -> None:
        _running.pop(self, None)
        if self.sentinel.locked():
            self.sentinel.release()
        self._done.set()


class Host(Thread):
    """The green thread that a `threading.Thread` runs on."""

    def __init__(self, guest: Any, bootstrap: Callable[[], None]) -> None:
        super().__init__(name=guest.name, daemon=guest.daemon or not in_explicit_runtime(), stack_size=stack_size())
        self.guest: Any = guest
        self.bootstrap: Any = bootstrap
        self.handle = Handle(guest.daemon)
        self._when_done(lambda _: self.settle())

    def run(self) -> None:
        ident = self.handle.ident = _thread.get_ident()
        _handles_by_ident[ident] = self.handle
        try:
            self.bootstrap()
        except (SystemExit, Cancelled):
            pass
        except BaseException as error:  # `threading.excepthook` itself has failed
            report_unraisable(error, self.bootstrap)
        _handles_by_ident.pop(ident, None)
        self.guest = self.bootstrap = None
        if not self._task.adopted:  # as it is in a forked child
            assert CONFIG.engine is not None
            CONFIG.engine.clear()  # so that `join` returns after its thread-locals are finalized

    def settle(self) -> None:
        """However the thread has ended. One that was stopped for good, or never ran, has not closed its books."""
        if (guest := self.guest) is not None:
            _handles_by_ident.pop(self.handle.ident, None)
            _threading._limbo.pop(guest, None)
            if _threading._active.get(guest._ident) is guest:
                del _threading._active[guest._ident]
            if not guest._started.is_set():
                release_starter(guest)
        self.handle._set_done()


def release_starter(thread: Any) -> None:
    """`start` is waiting for a thread that will never run. If the starter too was stopped, it may hold the lock."""
    thread._is_stopped = thread._started._flag = True
    if (condition := thread._started._cond).acquire(timeout=teardown.HALT):
        condition.notify_all()
        condition.release()


def stack_size() -> int:
    with _asking_size:
        if chosen := _thread.stack_size():  # asking resets it
            _thread.stack_size(chosen)
    return max(chosen, 2**18) if chosen else OS_STACK_SIZE


def report_unraisable(error: BaseException, bootstrap: object) -> None:
    """As CPython does for an OS thread. The type that the hook takes has no public name."""
    arguments = next(kind for kind in tuple.__subclasses__() if kind.__name__ == "UnraisableHookArgs")
    message = "Exception ignored in thread started by"
    origin = (f"{message} {bootstrap!r}", None) if sys.version_info >= (3, 13) else (message, bootstrap)
    sys.unraisablehook(arguments((type(error), error, error.__traceback__, *origin)))  # type: ignore[arg-type]


def ignore_cancellation(thread: Any) -> None:
    """Being cancelled, as daemons are when the runtime ends, is a way to end and not an error to report."""
    report = thread._invoke_excepthook

    def report_errors(thread: threading.Thread) -> None:
        if not isinstance(sys.exception(), Cancelled):
            report(thread)

    thread._invoke_excepthook = report_errors


def in_explicit_runtime() -> bool:
    """The default runtime ends at exit, where it must leave the waiting to `threading`, which first stops its pools."""
    runtime = lifecycle.current_runtime()
    return runtime is not None and not runtime._is_default


def start_green(thread: Any, bootstrap: Callable[[], None]) -> Handle:
    host = Host(thread, bootstrap)
    handle, unstarted = host.handle, getattr(thread, HANDLE, None)
    if sys.version_info >= (3, 13):
        sys.audit("_thread.start_joinable_thread", bootstrap, int(thread.daemon), handle)
    elif sys.version_info >= (3, 12):
        sys.audit("_thread.start_new_thread", bootstrap, (), None)
    ignore_cancellation(thread)
    setattr(thread, HANDLE, handle)
    _running[handle] = None
    try:
        contextvars.Context().run(host.start)  # it inherits no variables
    except BaseException as error:
        if host.state is State.NEW:  # and not if Ctrl-C came just after the start
            del _running[handle]
            setattr(thread, HANDLE, unstarted)
        if isinstance(error, MemoryError):
            raise RuntimeError("can't start new thread") from error
        raise
    return handle


def green_or(start_os_thread: Callable[..., object]) -> Callable[..., object]:
    """The OS is also left what it will refuse, at the interpreter's end, and calls that do not come from `start`."""

    def start(function: Any, *args: object, **options: object) -> object:
        thread: Any = getattr(function, "__self__", None)
        is_ours = isinstance(thread, threading.Thread) and thread in _threading._limbo and not sys.is_finalizing()
        if not is_ours or is_chosen(thread):
            return start_os_thread(function, *args, **options)
        if may_outlive_runtime(thread):
            with suppress(RuntimeError):  # 3.12.1 has no OS thread to give once the main thread has ended
                return start_os_thread(function, *args, **options)
        return start_green(thread, function)

    return start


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
        own = _thread.get_ident()
        while waited_for := [handle for handle in list(_running) if not handle.daemon and handle.ident != own]:
            for handle in waited_for:
                handle.join()
            join_os_threads()

    return join_all


def counting_ours_too(count_os_threads: Callable[[], int]) -> Callable[[], int]:
    return lambda: count_os_threads() + len(_handles_by_ident)


def forget_other_threads() -> None:
    """In a forked child, every thread but the caller has ended, and the caller is an OS thread."""
    _asking_size._at_fork_reinit()  # type: ignore[attr-defined]
    if (own := _handles_by_ident.get(_thread.get_ident())) is not None:
        _running.pop(own, None)
        os_handle = _threading._make_thread_handle(own.ident) if sys.version_info >= (3, 13) else None
        setattr(threading.main_thread(), HANDLE, os_handle)
    _handles_by_ident.clear()
    for handle in list(_running):
        handle._done = Event()  # the old one's waiters are gone
        handle._set_done()


def install() -> None:
    if sys.version_info >= (3, 13):
        _threading._start_joinable_thread = green_or(_threading._start_joinable_thread)
        _threading._thread_shutdown = joining_ours_too(_threading._thread_shutdown)
    else:
        _threading._start_new_thread = green_or(_threading._start_new_thread)
        _threading._set_sentinel = sentinel_or(_threading._set_sentinel)
        _threading.Thread._wait_for_tstate_lock = cancellably(_threading.Thread._wait_for_tstate_lock)
    _thread._count = counting_ours_too(_thread._count)
    pools.install()
    EXIT.leave_running(Host)
    os.register_at_fork(after_in_child=forget_other_threads)
