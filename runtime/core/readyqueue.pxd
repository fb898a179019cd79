cimport cython
from libc.stdint cimport uint64_t

from ...carrier.base cimport guard
from ...carrier.base.guard cimport CACHE_PADDING
from . cimport codes
from .task cimport Carrier, Task

@cython.final
cdef class Lane:
    cdef Task first, last
    cdef char padding[CACHE_PADDING]
    cdef void insert_after(self, Task before, Task task) noexcept
    cdef void append(self, Task task) noexcept
    cdef inline void prepend(self, Task task) noexcept
    cdef void remove(self, Task task) noexcept

@cython.final
cdef class Level:
    cdef int number
    cdef Lane main, boosted

@cython.final
cdef class ReadyQueue:
    cdef tuple levels
    cdef Level level
    cdef uint64_t occupied
    cdef readonly int top
    cdef readonly long count
    cdef long local_count, tickets
    cdef bint passing, starving
    cdef public bint jammed

    cdef void push(self, Task task, bint boosted) noexcept
    cdef void push_front(self, Task task) noexcept
    @cython.locals(task=Task, main=Task, boosted=Task)
    cdef void merge(self, Lane lane, int number) noexcept
    @cython.locals(level=Level)
    cdef bint comes_before(self, int number, long ticket) noexcept
    @cython.locals(queue=ReadyQueue)
    cdef void remove(self, Task task) noexcept
    @cython.locals(task=Task)
    cdef Task pop(self)
    @cython.locals(level=Level)
    cdef bint has_boosted(self, int number) noexcept
    @cython.locals(level=Level)
    cdef bint first_has_expired(self) noexcept
    @cython.locals(level=Level, task=Task)
    cdef Task last(self)
    cdef inline void _turn_to(self, int number) noexcept
    cdef inline void _enter(self, Task task, bint boosted) noexcept
    cdef inline void _leave(self, Task task) noexcept

cdef Task _latest_by(Task task, long ticket)
cdef bint _is_older(Lane lane, long ticket) noexcept
cdef ReadyQueue local_queue_of(Carrier carrier)
@cython.locals(one=uint64_t)
cdef uint64_t _bit(int number) noexcept
@cython.locals(number=int, step=int)
cdef int _highest_bit(uint64_t bits) noexcept
