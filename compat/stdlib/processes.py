"""Waiting for child processes: the `os.wait` family, and `subprocess`."""

import functools
import os
import subprocess
from collections.abc import Callable
from typing import Any

from ...runtime.core.codes import NEVER
from ...runtime.core.reasons import Reason
from ...runtime.io.waits import until_any
from ...runtime.sched.waiting import checkpoint, is_green
from ...runtime.threads.scopes import shield
from ...sync.io.processes import FIRST_PAUSE, LONGEST_PAUSE, await_exit
from .diversion import DECLINED, divert, original

_waitpid, _wait4, _waitid = original(os.waitpid), original(os.wait4), original(os.waitid)


def collect(attempt: Callable[[], Any], exit_of: int) -> Any:
    """Repeats `attempt` until it returns something. `exit_of` is above 0 if only that process's end will do.

    No descriptor tells of "any child" or of a child that stops, so those waits look again after a growing pause.
    """
    checkpoint()
    if (result := attempt()) is None and exit_of > 0:
        await_exit(exit_of, NEVER)
        result = attempt()
    pause = FIRST_PAUSE
    while result is None:
        until_any([], Reason.WAITPID, NEVER, pause)
        pause = min(pause * 2, LONGEST_PAUSE)
        result = attempt()
    return result


def wait_with(call: Callable[[int, int], Any], pid: Any, options: Any) -> Any:
    if not isinstance(pid, int) or not isinstance(options, int) or options & os.WNOHANG:
        return DECLINED

    def attempt() -> Any:
        result = call(pid, options | os.WNOHANG)
        return result if result[0] else None

    return collect(attempt, 0 if options else pid)


def waitpid(pid: Any, options: Any, /) -> Any:
    return wait_with(_waitpid, pid, options)


def wait() -> Any:
    return wait_with(_waitpid, -1, 0)


def wait3(options: Any) -> Any:
    return wait_with(_wait4, -1, options)


def wait4(pid: Any, options: Any) -> Any:
    return wait_with(_wait4, pid, options)


def waitid(kind: Any, number: Any, options: Any, /) -> Any:
    if not isinstance(options, int) or options & os.WNOHANG:
        return DECLINED
    only_its_exit = kind == os.P_PID and options & ~os.WNOWAIT == os.WEXITED
    return collect(lambda: _waitid(kind, number, options | os.WNOHANG), number if only_its_exit else 0)


def shield_child_start() -> None:
    """Between the fork and the news that exec worked, a cancellation would leave a child that nobody knows of."""
    execute_child = subprocess.Popen._execute_child  # type: ignore[attr-defined]

    @functools.wraps(execute_child)
    def shielded(*args: Any, **kwargs: Any) -> Any:
        if not is_green():
            return execute_child(*args, **kwargs)
        with shield():
            return execute_child(*args, **kwargs)

    subprocess.Popen._execute_child = shielded  # type: ignore[attr-defined]


def install() -> None:
    divert(os.waitpid, waitpid)
    divert(os.wait, wait)
    divert(os.wait3, wait3)
    divert(os.wait4, wait4)
    divert(os.waitid, waitid)
    shield_child_start()
