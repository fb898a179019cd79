cimport cython

from ..carrier cimport guard
from . cimport preemption, registry, scheduler, waiting
from .task cimport WaitQueue

@cython.final
cdef class Tally:
    cdef readonly long count
    cdef bint _open
    cdef WaitQueue _waiters
    @cython.locals(forever=double)
    cpdef close(self, group)
