cimport cython

from ..base cimport guard
from ..base.engine cimport Engine, Fiber, Host, OsThread

cdef class GreenletEngine(Engine):
    cdef Host host
    cdef object local, states, greenlets, collector, monitor, former_interval, process
    cdef dict broadcasts
    cdef long epoch

    cpdef launch(self, OsThread os_thread)
    cpdef _carry(self, OsThread os_thread, state)
    cpdef park(self, OsThread os_thread)
    cdef void wake(self, OsThread os_thread) noexcept nogil
    cdef void interrupt(self, OsThread os_thread) noexcept nogil
    cdef int activity(self, OsThread os_thread) noexcept nogil
    cdef double cpu_time(self, OsThread os_thread) noexcept nogil
    cdef void look(self) noexcept with gil
    cpdef bint reserve(self, Fiber fiber) noexcept
    @cython.locals(leaving=Fiber)
    cpdef void switch(self, Fiber target) noexcept
    @cython.locals(fiber=Fiber)
    cdef _dispatch(self, state)
    cdef _hand_over(self, state, Fiber target)
    cpdef bint can_leave(self) noexcept
    cpdef void clear(self) noexcept
    cdef long death_row(self) noexcept nogil
    cdef bint has_surplus(self, long keep) noexcept nogil
    cdef bint reap(self, long keep) noexcept nogil
