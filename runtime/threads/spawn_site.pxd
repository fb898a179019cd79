from ...carrier.base cimport quick

cdef tuple OWN_FILES
cdef size_t _users_file

cdef object find()
