cimport cython

from ..carrier.base cimport guard
from ..runtime.core cimport deadlines, waitqueue
from ..runtime.core.reasons cimport Reason
from ..runtime.core.task cimport Task, Waiter, WaitQueue
from ..runtime.sched cimport cancellation, preemption, registry, sharing
from .primitive cimport Primitive
from .semaphore cimport Semaphore

cdef class Condition(Primitive):
    cdef readonly object _mutex
    cdef readonly WaitQueue _line
    cdef public Reason _reason
    cdef bint _knows_owner

    @cython.locals(gate=Semaphore, notified=bint)
    cpdef bint _wait(self, double deadline) except -1
    cdef bint _sleep(self, Task task, Waiter ticket, Semaphore gate, double deadline) except -1
    cdef bint _keeps_place(self, Waiter ticket) noexcept
    cdef _leave_line(self, Waiter ticket)
    cdef _retake(self, saved)
    @cython.locals(gate=Semaphore)
    cdef _notify(self, long long count)
    cdef _require_mutex(self, str action)
    cpdef bint _is_owned(self) except -1
    @cython.final
    @cython.locals(gate=Semaphore)
    cdef bint _can_share_notify(self, long long count) noexcept
