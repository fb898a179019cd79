cimport cython

from ..carrier cimport guard
from ..runtime.task cimport Waiter, WaitQueue

cdef class Primitive:
    cdef object __weakref__

@cython.locals(count=long, waiter=Waiter)
cpdef long count_waiters(WaitQueue queue) noexcept
