"""The exceptions that Treadle raises. Pickles and tracebacks name this module, so it stays where it is."""

from typing import Any


class Cancelled(BaseException):
    """Raised in a thread that was cancelled, or whose `timeout` block ran out. Clean up, and let it pass.

    It is a BaseException, so `except Exception` does not swallow it. Clean-up code may wait again.
    """

    _scope: Any = None  # the block that it is meant to leave; None for the whole thread


class ThreadCancelled(Exception):
    """Raised by `Thread.join` when the thread was cancelled, or was stopped for good as its runtime ended."""


class JoinTimeout(TimeoutError):
    """Raised by `Thread.join` when its time-out runs out and the thread is still alive."""


class Deadlock(Exception):
    """Raised in a thread that would close a cycle of waits, and by `run` when nothing could ever wake any thread."""


class ThreadExit(SystemExit):
    """Raised by `exit`, to unwind the thread."""

    def __init__(self, value: Any = None) -> None:  # unpickling passes none, and sets it afterwards
        super().__init__()
        self.value = value
