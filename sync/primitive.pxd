cimport cython

from ..carrier.base cimport guard
from ..carrier.base.guard cimport PRIMITIVE_PADDING
from ..runtime.core.task cimport Waiter, WaitQueue

cdef class Primitive:
    cdef object __weakref__
    cdef char _padding[PRIMITIVE_PADDING]

@cython.locals(count=long, waiter=Waiter)
cpdef long count_waiters(WaitQueue queue) noexcept
