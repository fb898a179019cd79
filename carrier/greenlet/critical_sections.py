"""On 3.13t, taking a greenlet's critical sections along with it. The greenlets that build there do not.

The interpreter locks an object around a call such as `list(iterator)`, and chains those locks through the C stack.
After a switch the chain would point into the next greenlet's frames. The GIL is on: importing greenlet enables it.
"""

from __future__ import annotations

import ctypes
from typing import Any

SUSPENDED = 1  # a bit of the chain's head
WORDS_SEARCHED = 36  # of PyThreadState


def _function(name: str, result: Any, *arguments: Any) -> Any:
    return ctypes.PYFUNCTYPE(result, *arguments)((name, ctypes.pythonapi))


_state_of_caller = _function("PyThreadState_Get", ctypes.c_void_p)
_begin = _function("PyCriticalSection_Begin", None, ctypes.c_void_p, ctypes.py_object)
_end = _function("PyCriticalSection_End", None, ctypes.c_void_p)
_suspend = _function("_PyCriticalSection_SuspendAll", None, ctypes.c_void_p)


class CriticalSections:
    """The calling OS thread's chain. Its head is the word of the thread state that a new section changes."""

    def __init__(self) -> None:
        self.state = _state_of_caller()
        words = (ctypes.c_size_t * WORDS_SEARCHED).from_address(self.state)
        section = (ctypes.c_size_t * 2)()
        _begin(section, self)
        during = words[:]
        _end(section)
        index = during.index(ctypes.addressof(section))
        self.head = ctypes.c_size_t.from_address(self.state + index * ctypes.sizeof(ctypes.c_size_t))

    def detach(self) -> int:
        """Unlock the running greenlet's sections, and return their chain."""
        head = self.head
        while head.value and not head.value & SUSPENDED:  # taking the GIL back resumes them
            _suspend(self.state)
        chain, head.value = head.value, 0
        return chain

    def attach(self, chain: int) -> None:
        """The end of any section resumes the one below it, unless that has happened already."""
        section = (ctypes.c_size_t * 2)()
        self.head.value = chain
        _begin(section, self)
        _end(section)
