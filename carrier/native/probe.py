"""What the self-check runs where each OS thread has its own copy of the bytecode. See c/probe.c.

`move` puts the caller's frames into another copy, as a change of carriers does. `look` notes whether its caller has
gone on in that copy. If it has not, CPython can no longer tell where the frame is, so nothing that can raise comes
between the two.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from typing import Any

Step = Callable[..., Any]


def _in_calls(move: Step, look: Step) -> None:
    class Mover:
        """The interpreter calls these through C, so each runs in an evaluation loop of its own."""

        def __add__(self, other: object) -> bool:
            move()
            look()
            return True

        __getattr__ = __contains__ = __lt__ = __add__

    def generator() -> Iterator[None]:
        move()
        look()
        yield

    mover: Any = Mover()
    for _ in range(4):  # enough for the instructions to be specialised
        move()
        look()
        for _ in map(move, "a"):
            look()
        for _ in generator():
            look()
        look(mover + 1)
        look(mover.absent)
        look(1 in mover)
        look(mover < 1)


def _jump_once(look: Step) -> None:
    for _ in "a":
        pass
    look()


def _in_a_callback(move: Step, look: Step, tool: int) -> bool:
    """While it reports a jump, the interpreter keeps the destination outside the evaluation loop."""
    jumps: list[object] = []

    def jumped(*event: object) -> None:
        jumps.append(event)
        if len(jumps) == 1:  # an interpreter that has lost its place reports the same jump again
            move()

    monitoring = getattr(sys, "monitoring")  # noqa: B009, since 3.11 has none
    displaced = monitoring.register_callback(tool, monitoring.events.JUMP, jumped)
    monitoring.set_local_events(tool, _jump_once.__code__, monitoring.events.JUMP)
    try:
        _jump_once(look)
        return len(jumps) == 1
    finally:
        monitoring.set_local_events(tool, _jump_once.__code__, 0)
        monitoring.register_callback(tool, monitoring.events.JUMP, displaced)


def run(move_loops: Step, move: Step, look: Step, tool: int) -> bool:
    """`look` returns whether all is well so far. `move_loops` changes the variables of the evaluation loops alone."""
    _in_calls(move_loops, look)
    return bool(look()) and _in_a_callback(move, look, tool)
