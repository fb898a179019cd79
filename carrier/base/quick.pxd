cdef object ident()
cdef object copy_variables()
cdef int flags_of(object function) noexcept
