cimport cython

from ...carrier.base cimport guard
from ..core cimport codes
from ..core.pool cimport Pool
from ..core.task cimport Observer, Task
from ..sched cimport naming, registry

cdef Pool POOL

cdef class Recorder(Observer):
    cdef readonly Py_ssize_t capacity, count
    cdef double[::1] _times
    cdef long long[::1] _numbers
    cdef list _names
    cdef object _ended
    cdef dict _living
    cdef bint _is_closed

    @cython.locals(index=Py_ssize_t)
    cdef void note(self, int event, Task task, Task other) noexcept
    cdef keep_name(self, Task task)
    @cython.locals(starts=bint)
    cpdef bint start(self) noexcept
    @cython.locals(stops=bint)
    cpdef bint stop(self) except -1
    @cython.locals(index=Py_ssize_t)
    cdef _name_the_living(self)
