"""Waiting for child processes and for signals."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any

from ...carrier.system import windows
from ...carrier.system.directions import READ
from ...runtime.core import deadlines, options
from ...runtime.core.codes import NEVER
from ...runtime.core.config import CONFIG
from ...runtime.core.reasons import Reason
from ...runtime.io import waits, watches
from ...runtime.sched import control, registry, waiting
from ...runtime.threads.lifecycle import current_runtime
from ...runtime.threads.scopes import shield
from ..mutex import Mutex
from .descriptors import close

if TYPE_CHECKING:
    from signal import Signals

FIRST_PAUSE, LONGEST_PAUSE = 0.0005, 0.05  # between looks at something that no descriptor tells of


def waitpid(pid: int, options: int = 0, timeout: float | None = None) -> tuple[int, int]:
    """Wait for a child process, as `os.waitpid` does. After a time-out or a cancellation it can be waited for again.

    Args:
        pid: The child's process id, or any other value that `os.waitpid` takes.
        options: Flags such as `os.WNOHANG`.
        timeout: The most seconds to wait, or None for no limit.

    Returns:
        The child's process id and its status.

    Raises:
        TimeoutError: The time ran out.
        ChildProcessError: There is no such child.
        Cancelled: The thread was cancelled.
    """
    deadline = deadlines.deadline_in(timeout)
    pid, options = _check_child(pid, options)
    waiting.checkpoint()
    if windows.WINDOWS:
        return _wait_for_handle(pid, options, deadline)
    found = os.waitpid(pid, options | os.WNOHANG)
    if not found[0] and not options and pid > 0:
        await_exit(pid, deadline)
        found = os.waitpid(pid, os.WNOHANG)
    pauses = _pauses()
    while not found[0] and not options & os.WNOHANG:
        waits.until_any([], Reason.WAITPID, deadline, next(pauses))
        found = os.waitpid(pid, options | os.WNOHANG)
    return found


def _wait_for_handle(process: int, flags: int, deadline: float) -> tuple[int, int]:
    """On Windows `os.waitpid` takes a handle, such as `os.spawnv` returns, and has no WNOHANG."""
    if process <= 0:  # -1 is a handle to this very process
        raise ValueError(f"on Windows, pid must be the handle of one process, not {process}")
    pauses = _pauses()
    while windows.is_running(process):
        waits.until_any([], Reason.WAITPID, deadline, next(pauses))
    return os.waitpid(process, flags)


def _pauses() -> Iterator[float]:
    pause = FIRST_PAUSE
    while True:
        yield pause
        pause = min(2 * pause, LONGEST_PAUSE)


def _check_child(pid: int, flags: int) -> tuple[int, int]:
    return options.integer(pid, "pid", 1 - 2**31, 2**31 - 1), options.integer(flags, "options", 0, 2**31 - 1)


def await_exit(pid: int, deadline: float) -> None:
    """Returns at once on a system that cannot tell of it."""
    try:
        fd = os.pidfd_open(pid)
    except (OSError, AttributeError):
        return
    try:
        waits.until_ready(watches.watch_of(fd), READ, Reason.WAITPID, deadline)
    finally:
        _discard(fd)


def _discard(fd: int) -> None:
    with shield():
        close(fd)


class Catch:
    """The pipe that a signal is turned into while threads wait for it. Unread deliveries stay, as if pending."""

    def __init__(self) -> None:
        self.waiters = 0
        self.read_fd, self.write_fd = os.pipe()
        os.set_blocking(self.read_fd, False)
        os.set_blocking(self.write_fd, False)

    def take(self) -> bool:
        try:
            return bool(os.read(self.read_fd, 1))
        except BlockingIOError:
            return False


_catches: dict[int, Catch] = {}
_catching = Mutex(recursive=True)


def sigwait(signals: Iterable[int], timeout: float | None = None) -> Signals | int:
    """Wait for a signal, and take it in place of its usual action. Each delivery goes to one waiter.

    Args:
        signals: The numbers of the signals to wait for.
        timeout: The most seconds to wait, or None for no limit.

    Returns:
        The signal that came: a member of `signal.Signals`, if it has a name there.

    Raises:
        TimeoutError: The time ran out.
        ValueError: `signals` is empty, or has one that cannot be caught or that Treadle is using.
        RuntimeError: Treadle is not compiled, the signal is not blocked, and the caller may not set a handler.
        NotImplementedError: This is Windows.
        Cancelled: The thread was cancelled.
    """
    import signal

    from ...carrier.system import catcher

    if windows.WINDOWS:
        raise NotImplementedError("Windows has no sigwait: set an Event in a handler given to signal.signal instead")
    deadline = deadlines.deadline_in(timeout)
    numbers = _check_signals(signals)
    waiting.checkpoint()
    with ExitStack() as stack:
        catches = {number: stack.enter_context(_caught(number)) for number in numbers}
        fds = [catch.read_fd for catch in catches.values()]
        if (pending := catcher.open_pending(numbers)) >= 0:
            stack.callback(_discard, pending)
            fds.append(pending)
        if (waker := stack.enter_context(_signal_waker())) >= 0:
            fds.append(waker)
        interests = [(watches.watch_of(fd), READ) for fd in fds]
        while not (number := _take_signal(catches)):
            waits.until_any(interests, Reason.SIGWAIT, deadline, LONGEST_PAUSE if pending < 0 else NEVER)
            if waker >= 0:
                with suppress(BlockingIOError):
                    os.eventfd_read(waker)
    return next((known for known in signal.Signals if known == number), number)


def _check_signals(signals: Any) -> list[int]:
    import signal

    if not hasattr(signals, "__iter__"):
        raise TypeError(f"signals must be a collection of signal numbers, not {type(signals).__name__}")
    numbers = {options.integer(number, "each of signals", 1, signal.NSIG - 1) for number in signals}
    if not numbers:
        raise ValueError("signals is empty, so this would wait for ever")
    runtime = current_runtime()
    for number in numbers:
        if number not in signal.valid_signals() or number in (signal.SIGKILL, signal.SIGSTOP):
            raise ValueError(f"signals: signal {number} cannot be waited for")
        if runtime is not None and number in (runtime.signals or ()):
            raise ValueError(f"signals: Treadle is using signal {number}: give it another, with Runtime(signals=...)")
    return sorted(numbers)


@contextmanager
def _caught(number: int) -> Iterator[Catch]:
    import signal

    from ...carrier.system import catcher

    with _catching:
        catch = _catches.get(number) or _catches.setdefault(number, Catch())
        caught = catch.waiters or catcher.catch(number, catch.write_fd)
        if not caught and number not in signal.pthread_sigmask(signal.SIG_BLOCK, ()):
            raise RuntimeError(
                f"signal {number} is not blocked, and an uncompiled Treadle can catch it only on the main thread: "
                "call signal.pthread_sigmask(signal.SIG_BLOCK, signals) before any thread or runtime starts"
            )
        catch.waiters += 1
    try:
        yield catch
    finally:
        with shield(), _catching:
            catch.waiters -= 1
            if not catch.waiters:
                catcher.release(number)


@contextmanager
def _signal_waker() -> Iterator[int]:
    """A descriptor that is readable once a signal has been aimed at this green thread, or -1."""
    if not waiting.is_green() or CONFIG.engine_name != "native":
        yield -1
        return
    task = registry.current()
    waker = os.eventfd(0, os.EFD_CLOEXEC | os.EFD_NONBLOCK)
    try:
        control.set_signal_waker(task, waker)
        yield waker
    finally:
        control.set_signal_waker(task, -1)
        _discard(waker)


def _take_signal(catches: dict[int, Catch]) -> int:
    """A signal that was caught, or is blocked and pending, or else 0."""
    import signal

    for number, catch in catches.items():
        if catch.take():
            return number
    if hasattr(signal, "sigtimedwait"):
        info = signal.sigtimedwait(catches, 0)
        return 0 if info is None else info.si_signo
    with _catching:
        return signal.sigwait(catches) if catches.keys() & signal.sigpending() else 0


def forget_parent() -> None:
    global _catching
    _catching = Mutex(recursive=True)
    while _catches:
        from ...carrier.system import catcher

        number, catch = _catches.popitem()
        catcher.release(number)
        os.close(catch.read_fd)
        os.close(catch.write_fd)
