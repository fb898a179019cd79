from ..carrier.base cimport guard
from ..runtime.sched cimport cancellation, preemption, registry, waiting
from .primitive cimport Primitive
from .semaphore cimport Semaphore

cdef class Event(Primitive):
    cdef bint _flag
    cdef Semaphore _gate
