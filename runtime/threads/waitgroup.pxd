cimport cython

from ...carrier.base cimport guard
from ..core.codes cimport NEVER
from ..core.reasons cimport Reason
from ..core.task cimport WaitQueue
from ..sched cimport preemption, registry, scheduler, sharing, waiting

@cython.final
cdef class WaitGroup:
    cdef readonly long count
    cdef bint _open
    cdef WaitQueue _waiters
    cpdef close(self, group)
