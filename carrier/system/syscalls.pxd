cpdef tuple identify(int fd)
cpdef bint is_ready(int fd, int direction) except -1
cdef int replace(int source, int fd, bint inheritable) noexcept
