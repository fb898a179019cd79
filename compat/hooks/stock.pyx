"""Whether an object of the standard library is *stock*: nobody has subclassed it, patched its class or added to it.

Only then may compiled code do a method's work in its place. Any other object runs the library's own method.
"""

cimport cython

import os
import threading
from types import FunctionType

cdef extern from "Python.h":
    """
    /* CPython gives a class a new version, or 0, whenever it is changed. */
    #define version_of(kind) __atomic_load_n(&((PyTypeObject *)(kind))->tp_version_tag, __ATOMIC_RELAXED)
    """
    unsigned version_of(type kind)
    object PyObject_GenericGetDict(object instance, void *unused)


_THREADING = getattr(threading, "__file__", "")
STANDARD_FILES = _THREADING, os.path.join(os.path.dirname(_THREADING), "queue" + os.path.splitext(_THREADING)[1])


def is_original(kind, name):
    """Whether this is the method that the standard library gave the class, but for Treadle's own wrappers."""
    method = vars(kind).get(name) if isinstance(kind, type) else None
    while type(method) is FunctionType and method.__globals__.get("__name__", "").startswith("treadle.compat."):
        method = getattr(method, "__wrapped__", None)
    if type(method) is not FunctionType:
        return False
    is_standard = method.__globals__.get("__file__") in STANDARD_FILES  # a program may have a queue.py of its own
    return is_standard and method.__code__.co_qualname == f"{kind.__name__}.{name}"


def is_untouched(kind):
    if not is_original(kind, "__init__"):
        return False
    entries = dict(vars(kind)).items()
    return all(is_original(kind, name) for name, value in entries if callable(value) or not name.startswith("__"))


@cython.final
cdef class Stock:
    """The test for one class. Nothing passes it until it has learnt from a sample."""

    def learn(self, sample):
        self.size = len(vars(sample))
        self.kind = type(sample)

    cdef dict fields_of(self, instance):
        """The instance's `__dict__`, or None if it is not stock."""
        if type(instance) is not self.kind:
            return None
        if (self.good_version == 0 or self.good_version != version_of(self.kind)) and not self.is_unchanged():
            return None
        fields = PyObject_GenericGetDict(instance, NULL)
        return fields if type(fields) is dict and len(<dict>fields) == self.size else None

    cdef bint is_unchanged(self) except -1:
        cdef unsigned version = version_of(self.kind)
        if version and version == self.bad_version:
            return False
        if not is_untouched(self.kind):
            self.bad_version = version
            return False
        self.good_version = version
        return True
