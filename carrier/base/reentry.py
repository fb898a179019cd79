"""Keeping finalizers and signal handlers out of Treadle's own code, when that is not compiled.

Compiled code runs neither. Bytecode may run them anywhere: a finalizer would find the state under the guard half
changed, and a handler's exception would leave it so, with the guard held.
"""

from __future__ import annotations

import _signal  # type: ignore[import-not-found]
import functools
import gc
import sys
import time
from collections import deque
from collections.abc import Callable
from opcode import opname
from types import FrameType
from typing import Any

from .frames import is_in

COMPILED_PACKAGES = ("treadle.carrier.", "treadle.runtime.", "treadle.sync.")
PATIENCE = 0.5  # a second signal this long after one that is still put off is handled at once, if the guard is free
# An exception at one of these could skip the exit of a `with` block, and so could one at the call that follows them.
LEAVING = frozenset("NOP SWAP LOAD_CONST LOAD_COMMON_CONSTANT PUSH_EXC_INFO WITH_EXCEPT_START".split())


class Finalizers:
    """A collection that starts under the guard is shown no garbage, which therefore waits for a later one."""

    def __init__(self, holds_guard: Callable[[], bool]) -> None:
        self.holds_guard = holds_guard
        self.kept: list[list[object]] = []

    def on_collection(self, phase: str, info: dict[str, int]) -> None:
        if phase == "stop":
            self.kept.clear()
        elif self.holds_guard():
            self.kept += map(gc.get_objects, range(info["generation"] + 1))


class Handlers:
    """Wraps Python's signal handlers. One that is due in Treadle's code runs when that returns or goes to sleep."""

    def __init__(self, holds_guard: Callable[[], bool], sleep: Any) -> None:
        self.holds_guard = holds_guard
        self.sleep = sleep  # the code in which a handler may run and raise
        self.pending: deque[tuple[Any, int]] = deque()
        self.pending_since = 0.0
        self.undo: Callable[[], None] | None = None
        self.starting = False  # `_trace_return` is under way, and may itself be interrupted
        self.leaving = False  # the last instruction that was traced may have been on the way out of a `with` block

    def install(self) -> None:
        """On the main thread. `signal.signal` and `signal.getsignal` go on showing the handlers themselves."""
        set_handler, get_handler = _signal.signal, _signal.getsignal

        @functools.wraps(set_handler)
        def signal(number: int, handler: Any, /) -> Any:
            return _unwrapped(set_handler(number, Wrapped(self._handle, handler) if callable(handler) else handler))

        @functools.wraps(get_handler)
        def getsignal(number: int, /) -> Any:
            return _unwrapped(get_handler(number))

        _signal.signal, _signal.getsignal = signal, getsignal
        for number in range(1, _signal.NSIG):
            if callable(handler := getsignal(number)):
                signal(number, handler)

    def run_pending(self, frame: FrameType | None) -> None:
        self._stop_tracing()
        try:
            while self.pending:
                handler, number = self.pending.popleft()
                handler(number, frame)
        finally:
            if self.pending:
                self._trace_return(frame)

    def _handle(self, handler: Any, number: int, frame: FrameType | None) -> None:
        if not self.holds_guard() and (not self._is_fragile(frame) or self._is_stuck()):
            handler(number, frame)
        else:
            self.put_off(handler, number, frame)

    def put_off(self, handler: Any, number: int, frame: FrameType | None) -> None:
        if not self.pending:
            self.pending_since = time.monotonic()
        if (handler, number) not in self.pending:
            self.pending.append((handler, number))
        self._trace_return(frame)

    def _is_fragile(self, frame: FrameType | None) -> bool:
        if frame is None or frame.f_code is self.sleep:
            return False
        return is_in(frame, COMPILED_PACKAGES)

    def _is_stuck(self) -> bool:
        return bool(self.pending) and self._is_tracing() and time.monotonic() - self.pending_since > PATIENCE

    def _is_tracing(self) -> bool:
        """Python turns tracing off when a handler raises from the trace function."""
        return self.undo is not None and sys.gettrace() is _trace_nothing

    def _trace_return(self, frame: FrameType | None) -> None:
        """Run what is pending at the next instruction of Treadle's caller."""
        if self.starting or self._is_tracing():
            return
        self.starting = True
        try:
            self._stop_tracing()
            self._start_tracing(frame)
        finally:
            self.starting = False

    def _start_tracing(self, frame: FrameType | None) -> None:
        self.leaving = False
        stack = []
        while frame is not None:
            stack.append(frame)
            frame = frame.f_back
        callers = [(frame, frame.f_trace, frame.f_trace_opcodes) for frame in stack if not self._is_fragile(frame)]
        tracer = sys.gettrace()

        def undo() -> None:
            for caller, its_tracer, had_opcodes in callers:
                caller.f_trace, caller.f_trace_opcodes = its_tracer, had_opcodes
            sys.settrace(tracer)

        self.undo = undo
        for caller, _, _ in callers:
            caller.f_trace, caller.f_trace_opcodes = self._on_event, True
        sys.settrace(_trace_nothing)

    def _on_event(self, frame: FrameType, event: str, argument: object) -> None:
        """Lines count too, since another thread that runs the same code turns its opcode events off."""
        if event not in ("opcode", "line") or self.holds_guard():
            return
        name = opname[frame.f_code.co_code[frame.f_lasti]]
        self.leaving = name in LEAVING or (self.leaving and name in ("PRECALL", "CALL"))
        if not self.leaving:
            self.run_pending(frame)

    def _stop_tracing(self) -> None:
        undo = self.undo
        if undo is not None:
            undo()
            if self.undo is undo:  # or another signal has begun tracing again
                self.undo = None


class Wrapped:
    def __init__(self, handle: Callable[[Any, int, FrameType | None], None], handler: Any) -> None:
        self.handle = handle
        self.handler = handler

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.handle(self.handler, number, frame)


def _unwrapped(handler: Any) -> Any:
    return handler.handler if isinstance(handler, Wrapped) else handler


def _trace_nothing(frame: FrameType, event: str, argument: object) -> None:
    """A frame's own trace function is heard only while its thread has one."""
