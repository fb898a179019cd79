cimport cython

from ..carrier.base cimport guard
from ..runtime.core cimport waitqueue
from ..runtime.core.task cimport Task, WaitQueue
from ..runtime.sched cimport cancellation, preemption, scheduler, waiting

cdef Py_ssize_t BUCKETS
cdef double PATIENCE

@cython.final
cdef class Lot:
    cdef object lock
    cdef size_t bucket
    cdef Lot next
    cdef WaitQueue waiters
    cdef long users, releases, starved
    cdef Task heir
    cdef bint is_promised(self, Task task) noexcept

@cython.final
cdef class Lots:
    cdef list buckets
    cdef readonly long count, heirs

    @cython.locals(starved=bint, holds=bint, may_try=bint, impatient_at=double, now=double)
    cdef bint acquire(self, Task task, object lock, object take, double deadline) except -1
    cdef int released(self, object lock, size_t bucket) except -1
    cdef int _sleep(self, Lot lot, Task task, long releases, double deadline) except -1
    cdef void _wake_one(self, Lot lot) noexcept
    cdef void _set_heir(self, Lot lot, Task task) noexcept
    @cython.locals(lot=Lot)
    cdef Lot _find(self, object lock, size_t bucket)
    @cython.locals(lot=Lot)
    cdef Lot _enter(self, Lot fresh)
    cdef void _leave(self, Lot lot, Task task, bint starved, bint holds) noexcept
    @cython.locals(before=Lot)
    cdef void _unlink(self, Lot lot) noexcept
