"""The engine replaces some functions of libc and of the interpreter. ctypes may have looked one up before that."""

from __future__ import annotations

import gc
import sys
from typing import Any

from ...carrier.native import engine as native


def _with_subclasses(kind: type) -> list[type]:
    kinds = [kind]
    for each in kinds:
        kinds += type.__subclasses__(each)
    return kinds


def install() -> None:
    ctypes: Any = sys.modules.get("ctypes")
    if not hasattr(ctypes, "pythonapi"):
        return
    replacements = native.interposed()
    # An instance refers to its class. The collector does not search what has been frozen.
    for function in (*gc.get_referrers(*_with_subclasses(ctypes._CFuncPtr)), *vars(ctypes.pythonapi).values()):
        if issubclass(type(function), ctypes._CFuncPtr) and getattr(function, "__name__", None) in replacements:
            ctypes.c_void_p.from_address(ctypes.addressof(function)).value = replacements[function.__name__]
