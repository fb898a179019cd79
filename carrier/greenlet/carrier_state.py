"""What the greenlet engine keeps for an OS thread: how it is watched from outside, and how it answers an interrupt.

The monitor installs a safe-point hook at the top of the thread's stack and reads no further, since without a GIL the
thread runs on meanwhile. There, if Treadle is compiled, it is not even given the frame, but a `peek.Glimpse` of it.
Whatever needs the whole stack is done by the thread itself, when it reaches the hook.
"""

from __future__ import annotations

import _thread
import opcode
import sys
import time
from collections.abc import Callable
from types import FrameType
from typing import Any

from ..base import activity, frames, guard, peek
from .os_thread import RawThread
from .safepoints import HOOK

PROBE_AFTER = 0.002  # at one instruction for this long, a thread is asked whether it is still running Python
SILENT_FOR = 0.010  # and is taken to be in a C call if it has not answered after this long
SILENT_LOOKS = 12  # and this many looks, each of which left it the GIL: a busy machine stretches the time alone
OVERDUE = 0.020  # an interrupt waits this long for a thread to come out of the standard library
LONG_BLOCKED = 2.0
FRAMES_HOOKED = 4

_NO_CALL = frozenset(code for name, code in opcode.opmap.items() if "JUMP_BACKWARD" in name or name == "RESUME")


class CarrierState:
    def __init__(self, os_thread: Any, answer: Callable[[Any, bool], bool]) -> None:
        self.os_thread = os_thread
        self.answer = answer  # returns True to be called again where it may raise
        self.thread = RawThread()
        self.idle_task: Any = None  # the fiber that stands for the OS thread's own stack
        self.hub: Any = None  # and the greenlet that does
        self.sections: Any = None
        self.uncounted = _lister_of_uncounted()
        self.switching = False  # the running fiber is not yet the one whose stack this is
        self.in_library = False  # it is answering an interrupt where it may not be switched out
        self.wants_to_raise = False
        self.put_off_at: float | None = None

        # The monitor's notes
        self.progress = 0  # switches and reached hooks
        self.progress_at_look: int | None = None
        self.probes = 0
        self.last_seen: tuple[int, int, int] | None = None
        self.still_since = self.probed_at = self.looked_at = 0.0

    def enter(self) -> None:
        """The first thing that its OS thread does."""
        self.ident = _thread.get_ident()
        self.hook = HOOK(self._reached)
        if sys.version_info[:2] == (3, 13) and _is_free_threaded():
            from .critical_sections import CriticalSections

            self.sections = CriticalSections()
        self.clock = time.pthread_getcpuclockid(self.ident) if hasattr(time, "pthread_getcpuclockid") else None
        self.looked_at = time.monotonic()

    def leave(self) -> None:
        """And the last."""
        self.switching = True
        self.hub = None
        if hasattr(self, "hook"):
            self.hook.close()

    # On the monitor's thread

    def expect_look(self) -> None:
        """Comes before the frames are read, so that `look` can tell whether the thread has left them since."""
        progress = self.progress  # first: a switch that begins between the two reads then shows in one or the other
        self.progress_at_look = None if self.switching else progress

    def look(self, top: FrameType | None) -> None:
        """Pass on a request to interrupt, and find out what the thread is doing."""
        os_thread, now = self.os_thread, time.monotonic()
        self._read_clock(now)
        if self.switching:
            os_thread.doing, self.last_seen = activity.PAUSED, None
            self.probes = 0
            return
        # Compiled, a thread whose target is a C function has no frame at all.
        seen = (self.progress, 0, 0) if top is None else (self.progress, id(top.f_code), top.f_lasti)
        if seen != self.last_seen or (top is not None and not _may_be_in_call(top)):
            self.last_seen, self.still_since = seen, now
        probes = now - self.still_since >= PROBE_AFTER
        self.probes = self.probes + 1 if probes else 0
        if not probes:
            self.probed_at = now
        if top is not None and (probes or os_thread.asked):
            os_thread.asked = False
            self._install_hook(_innermost(top))
        silent = now - self.probed_at >= SILENT_FOR and self.probes > SILENT_LOOKS
        os_thread.doing = activity.OUTSIDE_PYTHON if silent else activity.PAUSED if top is None else activity.IN_PYTHON

    def _install_hook(self, allowed: list[FrameType]) -> None:
        for frame in allowed:
            self.hook.install(frame)
        if self.progress != self.progress_at_look:  # or an idle carrier would keep a dead thread's variables
            self.hook.let_go(allowed)

    def is_long_blocked(self) -> bool:
        return self.probes > SILENT_LOOKS and self.looked_at - self.probed_at >= LONG_BLOCKED

    def _read_clock(self, now: float) -> None:
        """Where one thread cannot read another's processor time, the time that it spends in Python stands in."""
        if self.clock is not None:
            try:
                self.os_thread.clock = time.clock_gettime(self.clock)
            except OSError:
                pass  # it has just ended
        elif self.os_thread.doing == activity.IN_PYTHON:
            self.os_thread.clock += now - self.looked_at
        self.looked_at = now

    # On its own thread

    def settle(self) -> None:
        """Whatever was asked of the fiber that ran until now is void."""
        self.progress += 1
        self.put_off_at = None
        self.wants_to_raise = False
        if self.hook.installed:
            self.hook.move_to(())

    def _reached(self, frame: FrameType, may_raise: bool) -> None:
        self.progress += 1
        if self.switching or (self.wants_to_raise and not may_raise):
            return
        allowed = frames.preemptible(frame)
        in_library = not allowed or allowed[0] is not frame
        if frames.is_own(frame) or (in_library and not self._is_overdue()):
            self._wait_for(allowed)
            return
        put_off_at = self.put_off_at
        self.settle()
        self.in_library = in_library
        try:
            self.wants_to_raise = self.answer(self.os_thread, may_raise)
        finally:
            self.in_library = False
        if in_library:
            self.put_off_at = put_off_at
            self._wait_for(allowed)
        if self.wants_to_raise:
            for each in (frame, *allowed[:FRAMES_HOOKED]):
                self.hook.install_for_raising(each)

    def _is_overdue(self) -> bool:
        if self.put_off_at is None:
            self.put_off_at = time.monotonic()
        return time.monotonic() - self.put_off_at >= OVERDUE

    def _wait_for(self, allowed: list[FrameType]) -> None:
        """Move the hook to the frames that the thread will return to."""
        self.hook.move_to(allowed[:FRAMES_HOOKED])


def _is_free_threaded() -> bool:
    return "free-threading" in sys.version


def _lister_of_uncounted() -> Callable[[], list[object]] | None:
    if sys.version_info < (3, 14) or not _is_free_threaded():
        return None
    from .uncounted import references

    return references


def _innermost(top: FrameType) -> list[FrameType]:
    """Those frames of another thread that can be read safely. The top one may be a trace function's, with no events."""
    found = [top]
    if isinstance(top, peek.Glimpse):
        return found
    while peek.has_gil() and len(found) < FRAMES_HOOKED and (caller := peek.caller_of(found[-1])) is not None:
        found.append(caller)
    return found


def _may_be_in_call(frame: FrameType) -> bool:
    """Or else its thread is waiting for the GIL, or for the guard."""
    return frame.f_code.co_code[frame.f_lasti] not in _NO_CALL and frame.f_globals.get("__name__") != guard.__name__
