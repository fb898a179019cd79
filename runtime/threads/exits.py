"""The interpreter's exit, in CPython's own order: threads are waited for, `atexit` functions run, and daemons end.

A `multiprocessing` child takes the first step by calling `threading._shutdown` itself, and may clear `atexit`'s list
before it begins. So everything here hangs from that function, and `atexit` is told only when it has been called.
"""

from __future__ import annotations

import _thread
import atexit
import contextlib
import functools
import sys
import threading
import time
from collections.abc import Callable, Collection
from typing import Any

from ..diagnostics.deadlock_global import is_main_thread
from ..errors import Deadlock
from ..sched.registry import REGISTRY
from .lifecycle import current_runtime

START_PAUSE = 0.001  # between looks at a thread that another is just starting

_threading: Any = threading  # for its private names


class Exit:
    """Gives a runtime its part in the exit. Its own threads, below, are the non-daemons that `threading` lacks."""

    def __init__(self) -> None:
        self._unwarned: tuple[type, ...] = ()
        self._is_hooked = False
        self._gave_up = False  # on the wait for threads, as at Ctrl-C
        self._stand_in_handle: Any = None

    def leave_running(self, kind: type) -> None:
        """Threads of this kind are not cancelled at exit. They stop where they are, as CPython's daemons do."""
        self._unwarned += (kind,)

    def prepare(self) -> None:
        """Called as each runtime starts."""
        if not self._is_hooked:
            self._is_hooked = True
            self._hook_shutdown()
            atexit.register(self._end_after_atexit)  # in case the program replaces `threading._shutdown`
            if sys.version_info >= (3, 13) and _threading._SHUTTING_DOWN and not is_main_thread():
                self._stand_in_handle = _thread.start_joinable_thread(self._stand_in, daemon=False)
        if _threading._SHUTTING_DOWN:  # it may be under way without the hook, or be over
            self._end_after_atexit()
            if hasattr(threading, "_shutdown_locks"):
                _threading._shutdown_locks.add(_Errand(self._join_all))
            else:
                atexit.register(self._join_late)

    def _hook_shutdown(self) -> None:
        plain_shutdown = _threading._shutdown

        @functools.wraps(plain_shutdown)
        def shutdown() -> None:
            self._end_after_atexit()
            self._gave_up = True
            if _has_threads():
                self.outlive_main_thread(plain_shutdown)
            else:
                earlier = set(threading.enumerate())  # any of these that is left was given up at Ctrl-C
                plain_shutdown()
                self._join_all(earlier)
            self._gave_up = any(map(_is_needed, threading.enumerate()))

        _threading._shutdown = shutdown
        if sys.version_info >= (3, 13):
            self._hook_final_join()

    def _hook_final_join(self) -> None:
        """CPython's last wait fails on a thread that is just starting, unless it is still waiting for the starter."""
        plain_join = _threading._thread_shutdown

        def join() -> None:
            self._join_all()
            plain_join()

        _threading._thread_shutdown = join

    def _stand_in(self) -> None:
        """That wait may have begun without the hook. It then waits for this OS thread, which waits for the rest."""
        with contextlib.suppress(Deadlock):  # the main thread finds it next, and reports it
            self._join_all(stands_in=True)

    def _join_late(self) -> None:
        """The same wait, from `atexit`. If the stand-in is still waiting, the main thread has left it behind."""
        if self._stand_in_handle is not None and not self._stand_in_handle.is_done():
            self._gave_up = True
        if not self._gave_up:
            self._gave_up = True
            self._join_all()
            self._gave_up = False

    def outlive_main_thread(self, plain_shutdown: Callable[[], None] = lambda: None) -> None:
        """`threading._shutdown` in another order: executors go on working until the runtime's own threads end."""
        is_first = _end_main_thread()
        _await_threads(False)
        if is_first:
            _threading._SHUTTING_DOWN = True
            for stop_executors in reversed(_threading._threading_atexits):
                stop_executors()
        plain_shutdown()  # it finds nothing to do, unless a library has wrapped it
        self._join_all()
        _join_ending_threads()

    def _join_all(self, but_for: Collection[threading.Thread] = (), stands_in: bool = False) -> None:
        """Each kind of thread can start the other, so this ends only when there is neither at one instant."""
        while True:
            with _threading._active_limbo_lock:  # none of threading's starts or ends meanwhile
                threads = [thread for thread in threading.enumerate() if _is_needed(thread) and thread not in but_for]
                if not threads and not _has_threads():
                    return
            _await_threads(stands_in)
            for thread in threads:
                _join(thread)

    def _end_after_atexit(self) -> None:
        atexit.register(_LastAtExit(self._end))

    def _end(self) -> None:
        try:
            if sys.version_info >= (3, 15) and not self._gave_up and not threading.main_thread().is_alive():
                self._join_all()  # it also waits for the threads that `atexit` functions start
        finally:
            if (runtime := current_runtime()) is not None:
                runtime._shut_down(self._unwarned)


class _LastAtExit:
    """`atexit` drops its functions after the last of its calls, even those that came too late to be called.

    Without a GIL, one that another thread made may be finalized by that thread. The exiting thread then has its own.
    """

    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action
        self._caller: int | None = None

    def __call__(self) -> None:
        self._caller = threading.get_ident()

    def __del__(self, get_frame: Any = sys._getframe, get_ident: Any = threading.get_ident) -> None:
        is_late = self._caller is None and get_frame().f_back is None  # with a frame, the program has cleared the list
        if is_late or self._caller == get_ident():
            self._action()


class _Errand:
    """Stands among the locks that `threading._shutdown` takes, up to 3.12, one for each thread that it waits for."""

    def __init__(self, wait: Callable[[], None]) -> None:
        self.acquire = wait

    def locked(self) -> bool:
        return True

    def release(self) -> None:
        pass


def _has_threads() -> bool:
    runtime = current_runtime()
    return runtime is not None and runtime._is_default and REGISTRY.counts()[2] > 0


def _await_threads(stands_in: bool) -> None:
    """`stands_in` says that the caller waits on the main thread's behalf."""
    runtime = current_runtime()
    if runtime is not None and runtime._is_default:
        runtime._await_threads(stands_in)


def _is_needed(thread: Any) -> bool:
    if thread.daemon or isinstance(thread, threading._DummyThread) or thread is threading.main_thread():
        return False
    if thread.ident == threading.get_ident():
        return False
    if thread in _threading._limbo:
        return True
    return not _handle_of(thread).is_done() if sys.version_info >= (3, 13) else threading.Thread.is_alive(thread)


def _join(thread: Any) -> None:
    """Not `Thread.join`, which a subclass may have made do more, and which lists its caller in `threading`."""
    if thread in _threading._limbo or thread.ident is None:  # it is starting, or has failed to
        time.sleep(START_PAUSE)
    elif sys.version_info >= (3, 13):
        _handle_of(thread).join()
    else:
        thread._wait_for_tstate_lock()


def _handle_of(thread: Any) -> Any:
    return thread._os_thread_handle if sys.version_info >= (3, 14) else thread._handle


def _end_main_thread() -> bool:
    """Let go those who join it. Returns False if that has been done."""
    main = _threading.main_thread()
    if not main.is_alive():
        return False
    if sys.version_info >= (3, 13):
        _handle_of(main)._set_done()
    elif main.ident == threading.get_ident():
        main._tstate_lock.release()
        main._wait_for_tstate_lock()
    return True


def _join_ending_threads() -> None:
    """A thread leaves `threading.enumerate` before its thread-locals are finalized."""
    if sys.version_info >= (3, 13):
        _threading._thread_shutdown()
    else:
        for lock in list(_threading._shutdown_locks):
            lock.acquire()
            lock.release()


EXIT = Exit()
