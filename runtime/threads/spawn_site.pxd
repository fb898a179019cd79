from ...carrier.base cimport quick

cdef int ASYNC_FLAGS
cdef object FunctionType, MethodType, partial
cdef tuple OWN_FILES
cdef size_t _users_file

cpdef object find()
cdef warn_if_async(fn)
