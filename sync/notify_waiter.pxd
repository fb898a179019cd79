cimport cython

from ..carrier.base cimport guard
from ..runtime.core cimport deadlines
from ..runtime.core.reasons cimport Reason
from ..runtime.core.task cimport Task, WaitQueue
from ..runtime.sched cimport preemption, registry, scheduler, waiting

@cython.final
cdef class NotifyWaiter:
    cdef WaitQueue _waiters
    cdef bint _begun, _released
    cdef bint wait_until(self, Task task, object target, double deadline) except -1
    cdef bint wake(self) except -1
