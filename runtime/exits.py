"""The interpreter's exit, in CPython's own order: threads are waited for, `atexit` functions run, and daemons end.

A `multiprocessing` child takes the first step by calling `threading._shutdown` itself, and may clear `atexit`'s list
before it begins. So everything here hangs from that function, and `atexit` is told only when it has been called.
"""

from __future__ import annotations

import atexit
import functools
import sys
import threading
from collections.abc import Callable, Collection
from typing import Any

START_PAUSE = 0.001  # between looks at a thread that another is just starting

_threading: Any = threading  # for its private names


class Exit:
    """Gives a runtime its part in the exit. Its own threads, below, are the non-daemons that `threading` lacks."""

    def __init__(
        self, has_threads: Callable[[], bool], await_threads: Callable[[], None], end_runtime: Callable[[], None]
    ) -> None:
        self._has_threads = has_threads
        self._await_threads = await_threads
        self._end_runtime = end_runtime
        self._is_hooked = False
        self._gave_up = False  # on the wait for threads, as at Ctrl-C

    def prepare(self) -> None:
        """Called as each runtime starts."""
        if not self._is_hooked:
            self._is_hooked = True
            self._hook_shutdown()
            atexit.register(self._end_after_atexit)  # in case the program replaces `threading._shutdown`
        if _threading._SHUTTING_DOWN:  # it may be under way without the hook, or be over
            self._end_after_atexit()
            if hasattr(threading, "_shutdown_locks"):
                _threading._shutdown_locks.add(_Errand(self._join_all))
            else:
                atexit.register(self._join_all)

    def _hook_shutdown(self) -> None:
        plain_shutdown = _threading._shutdown

        @functools.wraps(plain_shutdown)
        def shutdown() -> None:
            self._end_after_atexit()
            self._gave_up = True
            if self._has_threads():
                self.outlive_main_thread(plain_shutdown)
            else:
                earlier = set(threading.enumerate())  # from 3.13, any of these that is left was given up at Ctrl-C
                plain_shutdown()
                self._join_all(earlier)
            self._gave_up = any(map(_is_needed, threading.enumerate()))

        _threading._shutdown = shutdown

    def outlive_main_thread(self, plain_shutdown: Callable[[], None] = lambda: None) -> None:
        """`threading._shutdown` in another order: executors go on working until the runtime's own threads end."""
        is_first = _end_main_thread()
        self._await_threads()
        if is_first:
            _threading._SHUTTING_DOWN = True
            for stop_executors in reversed(_threading._threading_atexits):
                stop_executors()
        plain_shutdown()  # it finds nothing to do, unless a library has wrapped it
        self._join_all()
        _join_ending_threads()

    def _join_all(self, but_for: Collection[threading.Thread] = ()) -> None:
        """Each kind of thread can start the other, so this ends only when there is neither at one instant."""
        while True:
            with _threading._active_limbo_lock:  # none of threading's starts or ends meanwhile
                threads = [thread for thread in threading.enumerate() if _is_needed(thread) and thread not in but_for]
                if not threads and not self._has_threads():
                    return
            self._await_threads()
            for thread in threads:
                if thread._started.wait(START_PAUSE):  # type: ignore[attr-defined]
                    thread.join()

    def _end_after_atexit(self) -> None:
        atexit.register(_LastAtExit(self._end))

    def _end(self) -> None:
        try:
            if sys.version_info >= (3, 15) and not self._gave_up and not threading.main_thread().is_alive():
                self._join_all()  # it also waits for the threads that `atexit` functions start
        finally:
            self._end_runtime()


class _LastAtExit:
    """`atexit` drops its functions after the last of its calls, even those that came too late to be called."""

    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action
        self._was_called = False

    def __call__(self) -> None:
        self._was_called = True

    def __del__(self, get_frame: Any = sys._getframe) -> None:
        if self._was_called or get_frame().f_back is None:  # or else the program has cleared the list, and goes on
            self._action()


class _Errand:
    """Stands among the locks that `threading._shutdown` takes, up to 3.12, one for each thread that it waits for."""

    def __init__(self, wait: Callable[[], None]) -> None:
        self.acquire = wait

    def locked(self) -> bool:
        return True

    def release(self) -> None:
        pass


def _is_needed(thread: Any) -> bool:
    if thread.daemon or isinstance(thread, threading._DummyThread) or thread is threading.main_thread():
        return False
    return thread.ident != threading.get_ident() and (not thread._started.is_set() or thread.is_alive())


def _end_main_thread() -> bool:
    """Let go those who join it. Returns False if that has been done."""
    main = _threading.main_thread()
    if not main.is_alive():
        return False
    if sys.version_info >= (3, 13):
        (main._os_thread_handle if sys.version_info >= (3, 14) else main._handle)._set_done()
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
