from ...carrier.base cimport guard
from ..core cimport deadlines
from ..core.codes cimport NEVER
from ..core.task cimport Scope
from ..sched cimport cancellation, preemption, registry, sharing

cdef class Block(Scope):
    cpdef _enter(self)
    cpdef _leave(self)
    cpdef _cancel(self)
    cpdef bint _caused(self, error) except -1

cdef class shield(Block):
    pass

cdef class cancel_anywhere(Block):
    pass

cdef class timeout(Block):
    cdef double _seconds, _ends_at, _left_at

cdef class no_preempt:
    pass
