"""A check before the instances of one C type are made."""

from cpython.object cimport PyTypeObject, newfunc
from cpython.ref cimport PyObject

cdef newfunc unchecked_new
cdef object check_new


cdef object checked_new(type kind, PyObject *args, PyObject *keywords):
    check_new()
    return unchecked_new(kind, args, keywords)


def before_new(type kind, check):
    """Call `check()` whenever `kind` or a subclass is instantiated."""
    global unchecked_new, check_new
    unchecked_new = (<PyTypeObject *>kind).tp_new
    check_new = check
    kinds = [kind]
    for kind in kinds:
        if (<PyTypeObject *>kind).tp_new == unchecked_new:
            (<PyTypeObject *>kind).tp_new = <newfunc>checked_new
        kinds += type.__subclasses__(kind)
