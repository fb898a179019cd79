# Methods that the monitor calls are declared `with gil`, so that an engine may be plain Python. The native one
# overrides them as `nogil`.

cdef class Fiber:
    cdef public long number
    cdef public str name
    cdef public size_t stack_size
    cdef public object variables
    cdef public object handle
    cdef void *context

cdef class OsThread:
    cdef public object handle
    cdef void *carrier

cdef class Host:
    cpdef carry(self, OsThread os_thread)
    cpdef Fiber begin(self, Fiber fiber)
    cpdef bint safe_point(self, OsThread os_thread, bint may_raise) except -1
    cdef bint watch(self) noexcept nogil

cdef class Engine:
    cdef public str name
    cdef public object signals

    cpdef park(self, OsThread os_thread)
    cpdef void wake(self, OsThread os_thread) noexcept with gil
    cpdef void interrupt(self, OsThread os_thread) noexcept with gil
    cpdef int activity(self, OsThread os_thread) noexcept with gil
    cpdef double cpu_time(self, OsThread os_thread) noexcept with gil
    cpdef bint reserve(self, Fiber fiber) noexcept
    cpdef void switch(self, Fiber target) noexcept
    cpdef bint can_leave(self) noexcept
    cpdef void clear(self) noexcept
    cpdef long death_row(self) noexcept with gil
    cpdef bint has_surplus(self, long keep) noexcept with gil
    cpdef bint reap(self, long keep) noexcept with gil
