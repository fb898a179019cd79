"""From 3.14, without a GIL, a frame does not count its references to functions, classes, modules and code.

The collector finds those in the frames of running threads, but not in a suspended greenlet's, and would free what it
still uses. So a fiber takes a counted reference to each before it leaves.

This is the version for an uncompiled Treadle. Where uncounted.pyx is built, it is imported instead.
"""

from __future__ import annotations

import ctypes
import sys
from types import FrameType

WORD = ctypes.sizeof(ctypes.c_size_t)
TAG_BITS, UNCOUNTED = 3, 1  # the low bits of a reference in a frame
WORDS_SEARCHED = 16


def _word_at(address: int) -> int:
    return ctypes.c_size_t.from_address(address).value


def _record_of(frame: FrameType) -> int:
    """The address of the interpreter's own record of a frame. The frame object has it after `f_back`."""
    return _word_at(id(frame) + object.__basicsize__ + WORD)


def _learn_layout(marker: object) -> tuple[int, int] | None:
    """Where that record has its variables, and where the pointer to their end. `marker` is this frame's first."""
    record = _record_of(sys._getframe())
    words = (ctypes.c_size_t * WORDS_SEARCHED).from_address(record)[:]
    firsts = [index * WORD for index, word in enumerate(words) if word & ~TAG_BITS == id(marker)]
    ends = [index * WORD for index, word in enumerate(words) if record < word < record + 4 * WORDS_SEARCHED * WORD]
    return (firsts[0], ends[0]) if firsts and ends and ends[0] < firsts[0] else None


_LAYOUT = _learn_layout(object())


def references() -> list[object]:
    """What the caller's frames refer to without counting it, and perhaps more."""
    found: list[object] = []
    frame: FrameType | None = sys._getframe(1)
    while frame is not None:
        found.append(frame.f_code)
        if _LAYOUT is None:  # this misses only the operands of an unfinished expression
            found += frame.f_locals.values()
        else:
            record = _record_of(frame)
            first, end = record + _LAYOUT[0], _word_at(record + _LAYOUT[1])
            for word in (ctypes.c_size_t * max(0, (end - first) // WORD)).from_address(first):
                if word & TAG_BITS == UNCOUNTED and word != UNCOUNTED:
                    found.append(ctypes.cast(word - UNCOUNTED, ctypes.py_object).value)
        frame = frame.f_back
    return found
