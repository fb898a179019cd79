from ...carrier.base cimport quick

cdef object FunctionType, MethodType, partial
cdef tuple OWN_FILES
cdef size_t _users_file

cdef object plain(object fn)
cdef bint is_needed(object fn) except -1
cdef object find()
