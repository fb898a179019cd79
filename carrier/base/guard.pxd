cimport cython

cdef extern from "base/spin.h" nogil:
    const bint CHECKED "TREADLE_CHECKED"
    bint spin_try(int *word)
    void spin_release(int *word)

cdef int word
# `unlock_hook`, when set, unlocks in place of `unlock` and then makes the system calls that were put off until then.
cdef void (*unlock_hook)() noexcept nogil

# These three are called only in a checked build.
cdef bint is_held() noexcept nogil
cdef void note_held(bint held) noexcept nogil
cdef void panic(const char *contract) noexcept nogil

cdef void lock_slowly() noexcept
cdef void lock_from_monitor() noexcept nogil

cdef inline void lock() noexcept:
    if CHECKED:
        note_held(True)
    if not spin_try(&word):
        lock_slowly()

cdef inline void unlock() noexcept nogil:
    if unlock_hook:
        unlock_hook()
    else:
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
    cpdef int park(self, double seconds) except -1
    cdef void park_from_monitor(self, double seconds) noexcept nogil
    cpdef void unpark(self) noexcept nogil
