"""Times: the checks on the arguments that give one, and the deadlines that they become.

A deadline is a reading of `guard.now`. Two are special: a wait until 0 only polls, and a wait until NEVER has no limit.
"""

from __future__ import annotations

from typing import Any

from ...carrier.base import guard
from .codes import NEVER


def seconds(value: Any, name: str) -> float:
    """Check an argument that is a length of time."""
    if type(value) is not float and not hasattr(value, "__float__") and not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be a number of seconds, not {type(value).__name__}")
    try:
        number = float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large to be a number of seconds") from None
    if number != number:
        raise ValueError(f"{name} must be a number of seconds, not NaN")
    return number


def duration(value: Any, name: str) -> float:
    """The same for one that may not be negative."""
    length = seconds(value, name)
    if length < 0:
        raise ValueError(f"{name} must not be negative, not {value}")
    return length


def deadline_in(timeout: Any) -> float:
    """The deadline for a `timeout` argument."""
    if timeout is None:
        return NEVER
    length = seconds(timeout, "timeout")
    return guard.now() + length if length > 0 else 0.0


def acquire_deadline(blocking: bool, timeout: Any) -> float:
    """The deadline for the arguments of an `acquire`."""
    if blocking:
        return deadline_in(timeout)
    if timeout is not None:
        raise ValueError("timeout cannot be given with blocking=False")
    return 0.0
