cimport cython

from ...carrier.base cimport guard
from ..core cimport codes
from ..core.pool cimport Pool
from ..core.task cimport Observer, Task

cdef Pool POOL

cdef class Recorder(Observer):
    cdef readonly Py_ssize_t capacity, count
    cdef double[::1] _times
    cdef long long[::1] _numbers
    cdef list _names

    @cython.locals(index=Py_ssize_t)
    cdef void note(self, int event, Task task, Task other) noexcept
    @cython.locals(starts=bint)
    cpdef bint start(self) noexcept
    @cython.locals(stops=bint)
    cpdef bint stop(self) noexcept
