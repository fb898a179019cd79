"""Calls back before each step of the user's code: by `sys.monitoring`, or on Python 3.11 by a trace function."""

import dis
import sys
import threading
from collections.abc import Callable
from types import CodeType, FrameType
from typing import Any, Protocol

from .history import Action
from .usercode import UserCode, later_steps, loops_within_a_line

LINE, CALL = Action.LINE, Action.CALL
HEADROOM = 8  # The frames that a listener may need.


class Listener(Protocol):
    """Both are called from any thread of the process."""

    def reach(self, action: Action, where: CodeType, offset: int) -> None:
        """A thread is about to take this step. An exception is raised in the user's code."""

    def importing(self, frame: FrameType) -> None:
        """A thread has begun to run a module's body."""


class Tracer:
    def __init__(self, user_code: UserCode, listener: Listener) -> None:
        self._user_code = user_code
        self._listener = listener
        self._reach = listener.reach
        # By id, since hashing a code object is slow. For the user's code, the offsets of `later_steps`; else None.
        self._calls: dict[int, frozenset[int] | None] = {}
        self._seen: list[CodeType] = []  # Keeps those ids from being used again.

    def _classify(self, frame: FrameType) -> frozenset[int] | None:
        code = frame.f_code
        if code.co_name == "<module>":
            self._listener.importing(frame)
        if id(code) not in self._calls:
            covered = self._user_code.covers(code, str(frame.f_globals.get("__name__")))
            self._seen.append(code)
            self._calls[id(code)] = later_steps(code) if covered else None
        calls = self._calls[id(code)]
        if calls is not None:
            _descend(HEADROOM)
        return calls


def _descend(depth: int) -> None:
    """Endless recursion must fail as a function of the user's starts, and not in the middle of a choice."""
    if depth:
        _descend(depth - 1)


if sys.version_info >= (3, 12):
    _monitoring, _events = sys.monitoring, sys.monitoring.events

    class StepTracer(Tracer):
        """Only the user's code is instrumented, so the rest runs at full speed, and other tools go on working."""

        def __enter__(self) -> None:
            free = [tool for tool in (4, 3, 5, 2, 1, 0) if _monitoring.get_tool(tool) is None]
            if not free:
                raise RuntimeError("explore needs a sys.monitoring tool id, and all six are in use")
            self._tool = free[0]
            self._loops: dict[int, dict[int, int]] = {}
            self._looping = False
            _monitoring.use_tool_id(self._tool, "treadle.stress.explore")
            for event, callback in self._callbacks().items():
                _monitoring.register_callback(self._tool, event, callback)
            _monitoring.restart_events()
            _monitoring.set_events(self._tool, _events.PY_START)

        def __exit__(self, *exception: object) -> None:
            _monitoring.set_events(self._tool, 0)
            for code in self._seen:
                if self._calls.get(id(code)) is not None:
                    _monitoring.set_local_events(self._tool, code, 0)
            for event in self._callbacks():
                _monitoring.register_callback(self._tool, event, None)
            _monitoring.free_tool_id(self._tool)

        def _callbacks(self) -> dict[int, Callable[..., object]]:
            return {
                _events.PY_START: self._on_start,
                _events.LINE: self._on_line,
                _events.INSTRUCTION: self._on_instruction,
            }

        def _on_start(self, code: CodeType, offset: int) -> object:
            """The user's code keeps its start and resume events.

            Without them, 3.13 stops sending the first line event of a lambda or a generator once it has run.
            """
            known = id(code) in self._calls
            calls = self._classify(sys._getframe(1))
            if calls is not None and not known:
                loops = self._loops[id(code)] = loops_within_a_line(code)
                events = _events.LINE | _events.PY_RESUME | (_events.INSTRUCTION if calls or loops else 0)
                _monitoring.set_local_events(self._tool, code, events)
            return _monitoring.DISABLE if calls is None and code.co_name != "<module>" else None

        def _on_line(self, code: CodeType, line: int) -> None:
            self._reach(LINE, code, sys._getframe(1).f_lasti)

        def _on_instruction(self, code: CodeType, offset: int) -> object:
            """A loop within one line gives no line events, so each turn of it is made a step here.

            That step is at the jump's target, since an exception raised at the jump itself can miss a `finally`.
            """
            loops = self._loops[id(code)]
            if offset in (self._calls[id(code)] or ()):
                self._reach(CALL, code, offset)
            elif offset in loops or offset in loops.values():
                if self._looping:
                    self._looping = False
                    self._reach(LINE, code, offset)
                self._looping = offset in loops
            else:
                return _monitoring.DISABLE
            return None

else:
    _JUMP_TO_ITSELF = bytes([dis.opmap["JUMP_BACKWARD"], 1])  # `while True: pass`, which gives no line events.

    class StepTracer(Tracer):
        """Green threads take their trace function from `threading` as they start."""

        def __enter__(self) -> None:
            self._displaced = threading.gettrace()
            self._local = self._on_event
            threading.settrace(self._on_start)

        def __exit__(self, *exception: object) -> None:
            threading.settrace(self._displaced)

        def _on_start(self, frame: FrameType, event: str, argument: object) -> Any:
            try:
                calls = self._classify(frame)
            except RecursionError:
                frame.f_trace = _Retrace(frame, self._on_start, None)
                raise
            if calls is None:
                return None
            frame.f_trace_opcodes = bool(calls) or _JUMP_TO_ITSELF in frame.f_code.co_code
            return self._local

        def _on_event(self, frame: FrameType, event: str, argument: object) -> Any:
            try:
                if event == "opcode":
                    if frame.f_lasti in (self._calls[id(frame.f_code)] or ()):
                        self._reach(CALL, frame.f_code, frame.f_lasti)
                    elif frame.f_code.co_code.startswith(_JUMP_TO_ITSELF, frame.f_lasti):
                        self._reach(LINE, frame.f_code, frame.f_lasti)
                elif event == "line":
                    self._reach(LINE, frame.f_code, frame.f_lasti)
            except BaseException:
                frame.f_trace = _Retrace(frame, self._on_start, self._local)
                raise
            return self._local

    class _Retrace:
        """When a trace function raises, Python stops tracing and then drops `f_trace`. That sets this off."""

        def __init__(self, frame: FrameType, on_start: Any, on_event: Any) -> None:
            self._saved = frame, on_start, on_event

        def __call__(self, frame: FrameType, event: str, argument: object) -> None:
            """Never called: `f_trace` merely has to be callable."""

        def __del__(self) -> None:
            frame, on_start, on_event = self._saved
            frame.f_trace = on_event
            sys.settrace(on_start)
