from ..carrier.base cimport guard
from ..runtime.core cimport deadlines
from ..runtime.core.reasons cimport Reason
from ..runtime.sched cimport cancellation, preemption, registry, sharing
from .primitive cimport Primitive
from .semaphore cimport Semaphore

cdef class Event(Primitive):
    cdef bint _flag
    cdef Semaphore _gate
