cimport cython

from ..carrier.base cimport guard
from ..runtime.core cimport deadlines
from ..runtime.core.codes cimport NEVER
from ..runtime.core.reasons cimport Reason
from ..runtime.core.task cimport Task, WaitQueue
from ..runtime.sched cimport cancellation, contention, preemption, registry, scheduler, sharing, waiting
from .primitive cimport Primitive

cdef long long MOST

cdef class Semaphore(Primitive):
    cdef long long _value, _most
    cdef readonly WaitQueue _waiters

    @cython.final
    @cython.locals(deadline=double)
    cdef bint _acquire(self, bint blocking, timeout) except -1
    @cython.final
    cdef int _release(self, long long n) except -1
    cdef bint _take(self, Task task, Reason reason, target, double deadline) except -1
    cdef void _give(self, long long n) noexcept

cdef class BoundedSemaphore(Semaphore):
    pass
