cimport cython

@cython.final
cdef class Stock:
    cdef type kind
    cdef Py_ssize_t size
    cdef unsigned good_version, bad_version
    cdef dict fields_of(self, instance)
    cdef bint is_unchanged(self) except -1
