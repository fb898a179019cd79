"""The exceptions that Treadle raises."""

from typing import Any


class Cancelled(BaseException):
    """Raised in a thread that was cancelled, or whose `timeout` ran out. Clean up, and let it pass."""

    _scope: Any = None  # the block that it is meant to leave; None for the whole thread


class ThreadCancelled(Exception):
    """Raised by `join` when the thread was cancelled."""


class JoinTimeout(TimeoutError):
    """Raised by `join` when the thread is still alive."""


class Deadlock(Exception):
    """Raised in a thread that would close a cycle of waits, and by `run` when nothing could ever wake any thread."""


class ThreadExit(SystemExit):
    """Raised by `exit`, to unwind the thread."""

    def __init__(self, value: Any) -> None:
        super().__init__()
        self.value = value
