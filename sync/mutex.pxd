cimport cython

from ..carrier.base cimport guard
from ..runtime.core cimport waitqueue
from ..runtime.core.task cimport Task, WaitQueue
from ..runtime.sched cimport cancellation, preemption, registry, scheduler, waiting
from .primitive cimport Primitive

cdef double NEVER

cdef class Mutex(Primitive):
    cdef readonly WaitQueue _waiters
    cdef long _holder, _depth
    cdef public str _reason
    cdef bint _recursive

    @cython.final
    @cython.locals(mine=bint)
    cdef bint _acquire(self, bint blocking, double deadline) except -1
    @cython.final
    cdef int _release(self) except -1
    @cython.final
    cdef void _hand_over(self, Task owner, Task heir) noexcept
