cimport cython

from ..carrier.base cimport guard
from ..runtime.core.task cimport Waiter, WaitQueue

cdef class Primitive:
    cdef object __weakref__

@cython.locals(count=long, waiter=Waiter)
cpdef long count_waiters(WaitQueue queue) noexcept
