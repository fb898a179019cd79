"""Whether an object of the standard library is *stock*: nobody has subclassed it, patched its class or added to it.

Only then may compiled code do a method's work in its place. Any other object runs the library's own method.
"""

cimport cython

import sys
from types import FunctionType

cdef extern from "Python.h":
    """
    /* CPython gives a class a new version, or 0, whenever it is changed. */
    #define version_of(kind) __atomic_load_n(&((PyTypeObject *)(kind))->tp_version_tag, __ATOMIC_RELAXED)
    """
    unsigned version_of(type kind)
    object PyObject_GenericGetDict(object instance, void *unused)


def is_original(kind, name):
    """Whether this method is the one that the class was written with, but for Treadle's own wrappers."""
    method = vars(kind).get(name)
    while type(method) is FunctionType and method.__globals__.get("__name__", "").startswith("treadle.compat."):
        method = getattr(method, "__wrapped__", None)
    if type(method) is not FunctionType or method.__globals__ is not vars(sys.modules[kind.__module__]):
        return False
    return kind.__module__ in ("queue", "threading") and method.__code__.co_qualname == f"{kind.__name__}.{name}"


@cython.final
cdef class Stock:
    """The test for one class. `sample` is a new instance of it."""

    def __init__(self, sample):
        self.kind = type(sample)
        self.size = len(getattr(sample, "__dict__", ()))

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
        for name, value in dict(vars(self.kind)).items():
            if (callable(value) or not name.startswith("__")) and not is_original(self.kind, name):
                self.bad_version = version
                return False
        self.good_version = version
        return True
