"""The green thread that a `threading.Thread` runs on, and the handle by which `threading` knows it."""

import _thread
import sys
import threading
from collections.abc import Callable
from typing import Any

from ...carrier.base import quick
from ...carrier.native.engine import carrier_id, chosen_stack_size
from ...runtime.core import options
from ...runtime.core.config import CONFIG
from ...runtime.core.options import OS_STACK_SIZE, State
from ...runtime.core.task import Task
from ...runtime.errors import Cancelled
from ...runtime.sched import cancellation, registry
from ...runtime.threads import lifecycle, teardown
from ...runtime.threads.thread import Thread
from ...sync.event import Event
from .diversion import DECLINED

HANDLE = {11: "_green_handle", 12: "_green_handle", 13: "_handle"}.get(sys.version_info.minor, "_os_thread_handle")
HAS_SENTINEL = sys.version_info < (3, 13)
AUDITS = sys.version_info >= (3, 12)

_threading: Any = threading  # for its private names
running: dict["Handle", None] = {}
handles_by_ident: dict[int, "Handle"] = {}


class Handle:
    """One running `threading.Thread`. Has the methods of 3.13's `_thread._ThreadHandle`."""

    def __init__(self, daemon: bool) -> None:
        self.daemon = daemon
        self.ident = 0
        self.sentinel = _thread.allocate_lock() if HAS_SENTINEL else None  # `threading` holds it until the thread ends
        self._done = Event()

    def is_done(self) -> bool:
        return self._done.is_set()

    def join(self, timeout: float | None = None) -> None:
        if timeout is not None and timeout > threading.TIMEOUT_MAX:
            raise OverflowError("timeout value is too large")
        if self.ident == quick.ident() and not self.is_done():
            raise RuntimeError("Cannot join current thread")
        self._done.wait(None if timeout is None or timeout < 0 else timeout)
        cancellation.raise_asynchronous(registry.current())

    def _set_done(self) -> None:
        running.pop(self, None)
        if self.sentinel is not None and self.sentinel.locked():
            self.sentinel.release()
        self._done.set()


class Host(Thread):
    """The green thread that a `threading.Thread` runs on."""

    def __init__(self, guest: Any, bootstrap: Callable[[], None]) -> None:
        task = Task()  # each read of a property below can be a step in a replay string
        task.name = options.thread_name(guest.name)
        task.daemon = guest.daemon or not in_explicit_runtime()
        task.stack_size = stack_size()
        self._set_up(task, None, ())
        self.guest: Any = guest
        self.bootstrap: Any = bootstrap
        self.handle = Handle(guest.daemon)
        self._when_done(_settle)

    def run(self) -> None:
        ident = self.handle.ident = quick.ident()
        handles_by_ident[ident] = self.handle
        try:
            self.bootstrap()
        except (SystemExit, Cancelled):
            pass
        except BaseException as error:  # `threading.excepthook` itself has failed
            report_unraisable(error, self.bootstrap)
        handles_by_ident.pop(ident, None)
        self.guest = self.bootstrap = None
        if not self._task.adopted:  # as it is in a forked child
            assert CONFIG.engine is not None
            CONFIG.engine.clear()  # so that `join` returns after its thread-locals are finalized

    def settle(self) -> None:
        """However the thread has ended. One that was stopped for good, or never ran, has not closed its books."""
        if (guest := self.guest) is not None:
            handles_by_ident.pop(self.handle.ident, None)
            _threading._limbo.pop(guest, None)
            if _threading._active.get(guest._ident) is guest:
                del _threading._active[guest._ident]
            if not guest._started.is_set():
                release_starter(guest)
        self.handle._set_done()


_settle: Any = Host.settle


def release_starter(thread: Any) -> None:
    """`start` is waiting for a thread that will never run. If the starter too was stopped, it may hold the lock."""
    thread._is_stopped = thread._started._flag = True
    if (condition := thread._started._cond).acquire(timeout=teardown.HALT):
        condition.notify_all()
        condition.release()


def stack_size() -> int:
    chosen = chosen_stack_size()
    return options.stack_bytes(max(chosen, 2**18), False) if chosen else OS_STACK_SIZE


def report_unraisable(error: BaseException, bootstrap: object) -> None:
    """As CPython does for an OS thread. The type that the hook takes has no public name."""
    arguments = next(kind for kind in tuple.__subclasses__() if kind.__name__ == "UnraisableHookArgs")
    message = "Exception ignored in thread started by"
    origin = (f"{message} {bootstrap!r}", None) if sys.version_info >= (3, 13) else (message, bootstrap)
    sys.unraisablehook(arguments((type(error), error, error.__traceback__, *origin)))  # type: ignore[arg-type]


class ErrorReporter:
    """Being cancelled, as daemons are when the runtime ends, is a way to end and not an error to report."""

    def __init__(self, report: Callable[[threading.Thread], object]) -> None:
        self.report = report

    def __call__(self, thread: threading.Thread) -> None:
        if not isinstance(sys.exception(), Cancelled):
            self.report(thread)


def in_explicit_runtime() -> bool:
    """The default runtime ends at exit, where it must leave the waiting to `threading`, which first stops its pools."""
    runtime = lifecycle.current_runtime()
    return runtime is not None and not runtime._is_default


def start_green(thread: Any, bootstrap: Callable[[], None]) -> Handle:
    host = Host(thread, bootstrap)
    handle, unstarted = host.handle, getattr(thread, HANDLE, None)
    if not HAS_SENTINEL:
        sys.audit("_thread.start_joinable_thread", bootstrap, int(thread.daemon), handle)
    elif AUDITS:
        sys.audit("_thread.start_new_thread", bootstrap, (), None)
    thread._invoke_excepthook = ErrorReporter(thread._invoke_excepthook)
    setattr(thread, HANDLE, handle)
    running[handle] = None
    try:
        host._started = True
        host._launch(host._task, False)  # it inherits no context variables
    except BaseException as error:
        if host.state is State.NEW:  # and not if Ctrl-C came just after the start
            del running[handle]
            setattr(thread, HANDLE, unstarted)
        if isinstance(error, MemoryError):
            raise RuntimeError("can't start new thread") from error
        raise
    return handle


def native_id() -> object:
    """`get_native_id`, with no system call."""
    return carrier_id() or DECLINED


def forget_other_threads() -> None:
    """In a forked child, every thread but the caller has ended, and the caller is an OS thread."""
    if (own := handles_by_ident.get(_thread.get_ident())) is not None:
        running.pop(own, None)
        os_handle = _threading._make_thread_handle(own.ident) if sys.version_info >= (3, 13) else None
        setattr(threading.main_thread(), HANDLE, os_handle)
    handles_by_ident.clear()
    for handle in list(running):
        handle._done = Event()  # the old one's waiters are gone
        handle._set_done()
