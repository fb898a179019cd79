"""Reading the frames of other OS threads where no GIL keeps them still.

This is the version for an uncompiled Treadle, which cannot pause them. Where pause.pyx is built, it is imported instead.
"""

from __future__ import annotations

from types import CodeType


def stacks() -> dict[int, list[tuple[CodeType, int]]] | None:
    """What `peek.stacks` gives, read while every other thread is paused. None if this build has no such pause."""
    return None
