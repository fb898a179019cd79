cdef object ident()
cdef object copy_variables()
cdef int flags_of(object function) noexcept
cdef size_t file_id(object frame) noexcept
cdef object frame()
cdef object code_of(object frame)
cdef int offset_of(object frame) noexcept
