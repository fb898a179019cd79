"""`run`: a green thread that stands in for the main thread.

The OS thread that calls `run` is not a carrier. It waits, runs Python's signal handlers and throws their exceptions
into `fn`, and makes the `signal` calls that `fn` may not.
"""

from __future__ import annotations

import functools
import os
from collections import deque
from collections.abc import Callable
from typing import Any, Unpack

from ..runtime.core.generics import Args, T
from ..runtime.core.options import State
from ..runtime.core.reasons import Reason
from ..runtime.diagnostics.deadlock_global import DeadlockDetector
from ..runtime.sched import control
from ..runtime.threads.lifecycle import GRACE, Runtime
from ..runtime.threads.scopes import shield
from ..runtime.threads.settings import RuntimeOptions
from ..runtime.threads.thread import Thread
from ..sync.semaphore import Semaphore
from .hooks import signals

CO_COROUTINE = 0x80  # as in `inspect`, which is slow to import


class Main(Thread):
    def __init__(self, fn: Callable[..., Any], args: tuple[Any, ...]) -> None:
        super().__init__(fn, args, name="main")
        self.errands: deque[Callable[[], None]] = deque()
        self.news = Semaphore(0)
        self.interrupted = False
        self._pid = os.getpid()
        self._when_done(lambda _: self.news.release())

    def run(self) -> Any:
        signals.forward_with(self._forward)
        return super().run()

    def _forward(self, call: Callable[[], Any]) -> Any:
        if os.getpid() != self._pid:  # it has forked, and is the child's main thread
            return call()
        outcome: list[Any] = []
        done = Semaphore(0)
        self.errands.append(functools.partial(_run_errand, call, outcome, done))
        self.news.release()
        with shield():
            done.acquire()
        value, error = outcome
        if error is not None:
            raise error
        return value

    def attend(self, runtime: Runtime) -> None:
        """On the calling OS thread: start `fn` and serve it to its end. Raises what `fn` cannot be given."""
        detector = DeadlockDetector(runtime.detect_deadlock)
        thrown: BaseException | None = None
        is_unsent = False
        while True:
            try:
                if thrown is not None and is_unsent:  # in here, since `fn` may cause another signal as soon as it wakes
                    is_unsent = False
                    control.throw(self._task, thrown)
                if self.state is State.NEW:  # in here, since Ctrl-C is for `fn` from its first line
                    self.start()
                if self._serve(detector.period if thrown is None else GRACE):
                    return
                deadlock = detector.find()
            except BaseException as error:
                if self.state is State.NEW:
                    raise
                if isinstance(error, KeyboardInterrupt):
                    self._note_ctrl_c(runtime)
                thrown, is_unsent = error, True
                continue
            if deadlock is not None:
                raise deadlock
            if thrown is not None and control.thrown_at(self._task) is thrown and not self._task.shielded:
                raise thrown  # fn is stuck in a C call
            thrown = None

    def _serve(self, patience: float | None) -> bool:
        """Returns False if there was no news for that long."""
        while self.is_alive():
            while self.errands:
                self.errands.popleft()()
            if not self.news._acquire_for(Reason.RUN, patience):
                return False
        return True

    def _note_ctrl_c(self, runtime: Runtime) -> None:
        """A second one skips the grace. If `fn` has not even received the first, it is not waited for either."""
        if self.interrupted:
            runtime._grace = 0
            if isinstance(control.thrown_at(self._task), KeyboardInterrupt):
                raise KeyboardInterrupt from None
        self.interrupted = True


def _run_errand(call: Callable[[], Any], outcome: list[Any], done: Semaphore) -> None:
    try:
        outcome[:] = call(), None
    except BaseException as error:
        outcome[:] = None, error
    finally:
        done.release()


def run(fn: Callable[[*Args], T], /, *args: *Args, **options: Unpack[RuntimeOptions]) -> T:
    """Start a runtime, run `fn(*args)` in it as a green thread, and end the runtime.

        def main():
            return treadle.spawn(sum, range(10)).join()

        assert treadle.run(main, carriers=2) == 45

    This also waits for every thread that is not a daemon. Ctrl-C raises KeyboardInterrupt in `fn`, even if that never
    waits, and `fn` may call `signal.signal`.

    Args:
        fn: The function. To give it keyword arguments, use `functools.partial`.
        args: Its arguments.
        options: The arguments of `Runtime`, such as `carriers` and `quantum`.

    Returns:
        What `fn` returned. If that raised an exception, this raises it too.

    Raises:
        Deadlock: Every thread is blocked, and nothing could wake one.
        RuntimeError: Another runtime is running, or the engine cannot run here.
        TypeError, ValueError: `fn` is not callable or is `async`, or an option is unknown or bad.
    """
    if not callable(fn):
        raise TypeError(f"fn must be callable, not {type(fn).__name__}")
    if getattr(getattr(fn, "__code__", None), "co_flags", 0) & CO_COROUTINE:
        raise TypeError("fn must be a plain function: remove `async`, or use wait_for_coroutine")
    if unknown := options.keys() - RuntimeOptions.__optional_keys__:
        raise TypeError(f"{min(unknown)!r} is not an option of a runtime: pass fn's keywords with functools.partial")
    runtime = Runtime(**options)
    main = Main(fn, args)
    with runtime:
        main.attend(runtime)
        late = control.thrown_at(main._task)
        value: T = main.join()
        if late is not None:
            raise late
    return value
