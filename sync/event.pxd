from ..carrier cimport guard
from ..runtime cimport cancellation, preemption, registry, waiting
from .primitive cimport Primitive
from .semaphore cimport Semaphore

cdef class Event(Primitive):
    cdef bint _flag
    cdef Semaphore _gate
