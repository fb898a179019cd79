cimport cython

from ...carrier.base cimport guard
from ..core.codes cimport NEVER
from ..core.config cimport Config
from ..core.reasons cimport Reason
from ..core.task cimport Waiter, WaitQueue
from ..sched cimport cancellation, preemption, registry, scheduler, sharing, waiting

cdef Config CONFIG

@cython.final
cdef class WaitGroup:
    cdef readonly long long count, limit
    cdef bint _open
    cdef WaitQueue _waiters, _spawners
    @cython.locals(is_stuck=bint)
    cpdef bint add_within_limit(self, group, bint is_counted) except -1
    @cython.locals(is_open=bint)
    cdef bint _count_one(self) except -1
    @cython.locals(stuck=long, waiter=Waiter)
    cdef long _count_stuck(self) except -1
    cpdef close(self, group)
