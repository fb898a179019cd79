cdef bint is_plain(lock) noexcept
cdef bint take_if_free(lock) except -1
cdef int take(lock) except -1
cdef bint is_locked(lock) except -1
cdef int free(lock) except -1
