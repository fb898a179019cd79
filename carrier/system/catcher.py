"""Turning signals into descriptors, for `sigwait`. The caller serialises these calls.

This is the version for an uncompiled Treadle. Where catcher.pyx is built it is imported instead, and any thread may
catch a signal.
"""

import os
import signal
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

_displaced: dict[int, Any] = {}


def catch(number: int, fd: int) -> bool:
    """Write a byte to `fd` for each delivery, in place of the signal's action. Returns False if this thread cannot."""

    def note(number: int, frame: object) -> None:
        with suppress(BlockingIOError):
            os.write(fd, b"!")

    try:
        _displaced[number] = signal.signal(number, note)
    except ValueError:
        return False
    return True


def release(number: int) -> None:
    """Undo `catch`."""
    if number in _displaced:
        with suppress(ValueError):  # only the main thread can, so it stays caught
            signal.signal(number, _displaced[number] or signal.SIG_DFL)
            del _displaced[number]


def open_pending(numbers: Iterable[int]) -> int:
    """A new descriptor that is readable while one of these is blocked and pending, or -1."""
    return -1
