"""Reading the frames of other OS threads where no GIL keeps them still.

This is the version for an uncompiled Treadle. Where pause.pyx is built, it is imported instead.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import CodeType

from .engine import Fiber
from .peek import Glimpse


def stacks(idents: set[int]) -> Mapping[int, Sequence[tuple[CodeType, int]]] | None:
    """What `peek.stacks` gives, read while every other thread is paused. None if this build does not pause them."""
    return None


def tops(idents: set[int]) -> dict[int, Glimpse] | None:
    """The innermost frame of each of these OS threads that has one, read in the same way."""
    return None


def suspended_stack(fiber: Fiber) -> list[tuple[CodeType, int]] | None:
    """The same as `stacks`, for the greenlet in a fiber's `handle`. It is empty unless that greenlet is suspended."""
    return None


def survive_forks() -> None:
    """See that a forked child can pause its threads, whatever the parent's were doing."""
