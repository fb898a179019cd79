cimport cython

from ..carrier.base cimport guard
from ..runtime.core cimport deadlines, waitqueue
from ..runtime.core.reasons cimport Reason
from ..runtime.core.task cimport Task, Waiter, WaitQueue
from ..runtime.sched cimport cancellation, contention, preemption, registry, scheduler, sharing, waiting
from .primitive cimport Primitive

cdef object CLOSED
cdef long long _choices

cdef class Channel(Primitive):
    cdef object _append, _popleft
    cdef WaitQueue _senders, _receivers
    cdef long long _capacity, _size, _last_sent, _last_received
    cdef bint _closed

    @cython.final
    cdef _exchange(self, bint sends, item, timeout)
    @cython.final
    cdef bint _can_share(self, Task task, bint sends) noexcept
    @cython.final
    cdef bint _is_ready(self, bint sends) noexcept
    @cython.final
    cdef _complete(self, bint sends, item)
    @cython.final
    cdef _put(self, item)
    @cython.final
    cdef _get(self)

@cython.final
cdef class Case:
    cdef readonly Channel channel
    cdef readonly bint sends
    cdef readonly object item
    cdef long long _last_chosen(self) noexcept
    cdef void _note_chosen(self) noexcept

cdef void _hand(WaitQueue queue, item) noexcept
cdef _checked(result)
@cython.locals(index=Py_ssize_t, case=Case, waiter=Waiter)
cdef tuple _select(Task task, tuple cases, list waiters, double deadline)
@cython.locals(index=Py_ssize_t, best=Py_ssize_t, oldest=cython.longlong, case=Case)
cdef Py_ssize_t _fairest_ready(tuple cases) noexcept
