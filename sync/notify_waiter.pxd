cimport cython

from ..carrier.base cimport guard
from ..runtime.core cimport deadlines
from ..runtime.core.reasons cimport Reason
from ..runtime.core.task cimport WaitQueue
from ..runtime.sched cimport preemption, registry, scheduler, waiting

@cython.final
cdef class NotifyWaiter:
    cdef WaitQueue _waiters
    cdef bint _begun, _released
