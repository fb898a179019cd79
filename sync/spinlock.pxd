cimport cython

from ..carrier.base cimport guard
from ..runtime.core cimport deadlines
from ..runtime.core.codes cimport NEVER
from ..runtime.core.reasons cimport Reason
from ..runtime.core.task cimport Task
from ..runtime.sched cimport cancellation, preemption, registry, waiting
from .primitive cimport Primitive

cdef double NAP
cdef long SPINS

cdef class SpinLock(Primitive):
    cdef long _holder
    @cython.locals(tries=long)
    cdef bint _acquire(self, bint blocking, double deadline) except -1
    cdef _require_held(self, Task task)

cdef bint _park(SpinLock spinlock, Task task, double deadline) except -1
