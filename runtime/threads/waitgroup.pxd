cimport cython

from ...carrier.base cimport guard
from ..core.task cimport WaitQueue
from ..sched cimport preemption, registry, scheduler, waiting

@cython.final
cdef class WaitGroup:
    cdef readonly long count
    cdef bint _open
    cdef WaitQueue _waiters
    @cython.locals(forever=double)
    cpdef close(self, group)
