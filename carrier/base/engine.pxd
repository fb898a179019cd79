# Methods that the monitor calls are `nogil`, so an engine is compiled whenever the scheduler is.

from .guard cimport Latch, Parker

cdef class Fiber(Latch):
    cdef public long number
    cdef public str name
    cdef public size_t stack_size
    cdef public object variables
    cdef public object handle
    cdef public object async_error
    cdef readonly double cpu_time
    cdef public int signal_waker
    cdef readonly bint pinned
    # The native engine's
    cdef unsigned float_control
    cdef unsigned long long blocked_signals
    cdef size_t identity
    cdef void *context

cdef class OsThread:
    cdef public object handle
    cdef bint dedicated
    cdef void *carrier
    cdef Parker waker
    cdef public bint woken, asked
    cdef public int doing
    cdef public double clock

cdef class Host:
    cpdef carry(self, OsThread os_thread)
    cpdef Fiber begin(self, Fiber fiber)
    cpdef bint safe_point(self, OsThread os_thread, bint may_raise) except -1
    cdef bint has_one_carrier(self) noexcept nogil
    cdef bint watch(self) noexcept nogil

cdef class Engine:
    cdef public str name
    cdef public object signals
    cdef public bint pins

    cpdef park(self, OsThread os_thread)
    cdef void idle(self) noexcept
    cdef void wake(self, OsThread os_thread) noexcept nogil
    cdef void interrupt(self, OsThread os_thread) noexcept nogil
    cdef void summon(self, OsThread os_thread) noexcept nogil
    cdef int activity(self, OsThread os_thread) noexcept nogil
    cdef unsigned gil_steps(self, OsThread os_thread) noexcept nogil
    cdef size_t held_at(self, OsThread os_thread, bint is_in_a_call) noexcept
    cdef bint has_deferred_frees(self, OsThread os_thread) noexcept nogil
    cdef bint is_freeing(self, OsThread os_thread) noexcept nogil
    cdef void run_deferred_frees(self) noexcept
    cdef double cpu_time(self, OsThread os_thread) noexcept nogil
    cdef void look(self) noexcept nogil
    cdef void inherit(self, Fiber fiber) noexcept
    cpdef bint reserve(self, Fiber fiber) noexcept
    cdef void return_stacks(self) noexcept
    cpdef void switch(self, Fiber target) noexcept
    cpdef bint can_leave(self) noexcept
    cpdef bint can_preempt(self) noexcept
    cpdef void clear(self) noexcept
    cdef long death_row(self) noexcept nogil
    cdef bint has_surplus(self, long keep) noexcept nogil
    cdef bint reap(self, long keep) noexcept nogil
    cdef bint has_untrimmed(self) noexcept nogil
    cdef bint trim(self) noexcept nogil
    cdef long stacks_in_use(self) noexcept nogil
    cdef bint stock_up(self) noexcept nogil
