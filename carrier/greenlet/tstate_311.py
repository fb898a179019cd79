"""Turns tracing on in another OS thread of CPython 3.11, which has no call for that, by writing to its state.

3.11 drops the GIL only at calls, at loops and in a collection. The writes have none between them, so the thread can
neither end nor change its tracer meanwhile. CPython's own setter would not do: it runs audit hooks.
"""

from __future__ import annotations

import sys
from typing import Any


class ThreadState:
    """Of the OS thread that makes it."""

    of_caller: Any = None
    set_profile: Any = None
    memory: Any = None  # every byte, by its address less one
    trampoline: int | None = None  # the C function behind `sys.settrace`, or None if the layout is not recognised
    fallback = 0  # the address of the trace function for a thread that has none

    def __init__(self) -> None:
        self.fields = self.of_caller().contents if self.trampoline else None

    @classmethod
    def prepare(cls, fallback: Any) -> None:
        if cls.of_caller is not None:
            return
        try:
            import ctypes
        except ImportError as error:
            raise RuntimeError(f"on Python 3.11 the greenlet engine needs ctypes: {error}") from error
        pointer = ctypes.c_void_p

        class Fields(ctypes.Structure):
            """The start of PyThreadState, from 3.11's cpython/pystate.h."""

            _fields_ = (
                ("links", pointer * 3),
                ("counters", ctypes.c_int * 5),
                ("tracing", ctypes.c_int),
                ("tracing_what", ctypes.c_int),
                *((name, pointer) for name in ("cframe", "c_profilefunc", "c_tracefunc", "c_profileobj", "c_traceobj")),
            )

        cls.of_caller = ctypes.PYFUNCTYPE(ctypes.POINTER(Fields))(("PyThreadState_Get", ctypes.pythonapi))
        cls.set_profile = ctypes.PYFUNCTYPE(None, pointer, pointer)(("PyEval_SetProfile", ctypes.pythonapi))
        cls.memory = ctypes.cast(1, ctypes.POINTER(ctypes.c_uint8))
        cls.fallback = id(fallback)
        # States hold it with no reference. The collector's copy of a count is two bits shorter, and must not overflow.
        ctypes.c_ssize_t.from_address(cls.fallback).value += sys.maxsize // 8
        fields = cls.of_caller().contents
        function, tracer = fields.c_tracefunc, sys.gettrace()
        sys.settrace(fallback)
        cls.trampoline = fields.c_tracefunc if fields.c_traceobj == cls.fallback else None
        sys.settrace(tracer)
        if cls.trampoline:
            fields.c_tracefunc = function

    def close(self) -> None:
        """Its thread is ending."""
        self.fields = None

    def start_tracing(self) -> None:
        """Have the trace functions of the thread's frames called. Any thread may do this."""
        fields = self.fields
        if fields is not None and fields.c_tracefunc != self.trampoline:
            fields.c_tracefunc = self.trampoline
            fields.c_traceobj = fields.c_traceobj or self.fallback
            self.memory[fields.cframe - 1] = 0 if fields.tracing else 255  # `use_tracing`

    def stop_tracing(self) -> None:
        """Unless the thread has a trace function of its own."""
        fields = self.fields
        if fields is not None and fields.c_traceobj == self.fallback:
            fields.c_tracefunc = fields.c_traceobj = None
            self.memory[fields.cframe - 1] = 255 if fields.c_profilefunc and not fields.tracing else 0

    def swap_c_profiler(self, function: int | None, profiler: object) -> int | None:
        if self.fields is None:
            return None
        former: int | None = self.fields.c_profilefunc
        self.set_profile(function, function and id(profiler))
        return former
