"""Reading the frames of other OS threads where no GIL keeps them still.

This is the version for an uncompiled Treadle. Where pause.pyx is built, it is imported instead.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import CodeType


def stacks(idents: set[int]) -> Mapping[int, Sequence[tuple[CodeType, int]]] | None:
    """What `peek.stacks` gives, read while every other thread is paused. None if this build does not pause them."""
    return None


def survive_forks() -> None:
    """See that a forked child can pause its threads, whatever the parent's were doing."""
