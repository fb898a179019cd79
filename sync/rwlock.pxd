cimport cython

from ..carrier.base cimport guard
from ..runtime.core cimport deadlines
from ..runtime.core.reasons cimport Reason
from ..runtime.core.task cimport Task
from ..runtime.sched cimport cancellation, preemption, registry
from .primitive cimport Primitive
from .semaphore cimport Semaphore

cdef class RWLock(Primitive):
    cdef Semaphore _turnstile, _room
    cdef long _readers, _writer
    cdef dict _reads
    @cython.locals(reads=long)
    cdef bint _enter(self, bint writes, double deadline) except -1
    cdef bint _pass_turnstile(self, Task task, bint writes, double deadline) except -1
    cdef bint _enter_room(self, Task task, bint writes, double deadline) except -1
    cdef void _admit(self, Task task, bint writes) noexcept
    @cython.locals(number=long, reads=long)
    cdef _leave(self, bint writes)

@cython.final
cdef class Access:
    cdef RWLock _lock
    cdef bint _writes
    cdef object _timeout
