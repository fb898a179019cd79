cimport cython

cdef extern from "base/spin.h" nogil:
    const bint CHECKED "TREADLE_CHECKED"
    const bint SHARES "TREADLE_SHARES"
    enum: CACHE_PADDING  # the last field of a record that one carrier writes to, so that no other lies in its cache line
    # These bring small objects up to two cache lines. The allocator then starts each on a line of its own.
    enum: QUEUE_PADDING, PRIMITIVE_PADDING
    bint spin_try(int *word)
    long count_up(long *count)
    void spin_release(int *word)

cdef int word
cdef int open_slots

cdef class Latch:
    cdef int word

@cython.final
cdef class Sequence:
    cdef long last
    cdef char padding[CACHE_PADDING]
    cdef inline long next(self) noexcept:
        return count_up(&self.last)

# `unlock_hook`, when set, unlocks in place of `unlock` and then makes the system calls that were put off until then.
cdef void (*unlock_hook)() noexcept nogil

# These are called only in a checked build.
cdef bint is_held() noexcept nogil
cdef bint is_held_or_shared() noexcept nogil
cdef bint protects(Latch latch) noexcept nogil
cdef void note_held(bint takes) noexcept nogil
cdef void panic(const char *contract) noexcept nogil

cdef void lock_slowly() noexcept
cdef void lock_from_monitor() noexcept nogil
cdef bint outwait_sharers() noexcept nogil
cdef bint unshare() noexcept nogil
cdef int slot_of_caller() noexcept nogil

cdef void open(int slots) noexcept
cdef bint share(int slot) noexcept nogil
cdef bint try_latch(Latch latch) noexcept nogil
cdef bint latch(Latch latch) noexcept nogil
cdef void upgrade() noexcept
cdef void enter_leaf(Latch leaf) noexcept
cdef void leave_leaf(Latch leaf) noexcept
cdef void stand_back(double seconds) noexcept nogil
cdef bint was_made_here(Latch record) noexcept nogil
cdef void make_immortal(object record) noexcept

cdef inline int shared_slot() noexcept nogil:
    return slot_of_caller() if SHARES and open_slots else 0

cdef inline void lock() noexcept:
    if CHECKED:
        note_held(True)
    if not spin_try(&word) or (SHARES and open_slots and not outwait_sharers()):
        lock_slowly()

cdef inline void unlock() noexcept nogil:
    if unlock_hook:
        unlock_hook()
    elif not (SHARES and open_slots and unshare()):
        if CHECKED:
            note_held(False)
        spin_release(&word)

# Compiled code runs no finalizer under the guard, so the C compiler drops what depends on these two.
cdef inline bint reentered() noexcept:
    return False

cdef inline int defer(object operation, tuple args) except -1:
    raise SystemError("the compiled guard was re-entered")

cpdef object running()
cpdef void set_running(object fiber) noexcept
cpdef double now() noexcept nogil
cpdef void set_clock(double seconds) noexcept

@cython.final
cdef class Parker:
    cdef int token
    cdef double until
    cpdef int park(self, double seconds) except -1
    cdef void park_from_monitor(self, double seconds) noexcept nogil
    cpdef void unpark(self) noexcept nogil
