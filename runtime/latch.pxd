cimport cython

from ..carrier cimport guard
from . cimport preemption, registry, scheduler, waiting
from .task cimport WaitQueue

@cython.final
cdef class Latch:
    cdef WaitQueue _waiters
    cdef bint _begun, _released
