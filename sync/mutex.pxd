cimport cython

from ..carrier.base cimport guard
from ..runtime.core cimport deadlines, waitqueue
from ..runtime.core.codes cimport NEVER
from ..runtime.core.reasons cimport Reason
from ..runtime.core.task cimport Task, WaitQueue
from ..runtime.sched cimport cancellation, contention, preemption, registry, scheduler, sharing, waiting
from .primitive cimport Primitive

cdef class Mutex(Primitive):
    cdef readonly WaitQueue _waiters
    cdef long _holder, _depth
    cdef public Reason _reason
    cdef bint _recursive

    @cython.final
    @cython.locals(mine=bint)
    cdef bint _acquire(self, bint blocking, double deadline) except -1
    @cython.final
    cdef int _release(self) except -1
    @cython.final
    cdef void _hand_over(self, Task owner, Task heir) noexcept
