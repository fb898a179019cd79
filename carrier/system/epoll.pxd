cimport cython
from libc.stdint cimport uint32_t

cdef extern from "<sys/epoll.h>" nogil:
    ctypedef union epoll_data_t:
        int fd
    struct epoll_event:
        uint32_t events
        epoll_data_t data

cdef enum:
    BATCH = 256

@cython.final
cdef class Epoll:
    cdef readonly bint is_open
    cdef readonly int fd, waker
    cdef int pid
    cdef epoll_event batch[BATCH]

    cdef bint open(self) noexcept
    cdef void close(self) noexcept
    cdef int arm(self, int fd, int directions, bint known) noexcept
    cdef void disarm(self, int fd) noexcept
    cdef bint has_events(self) noexcept nogil
    cdef int harvest(self) noexcept
    cdef long fd_at(self, int index) noexcept
    cdef int directions_at(self, int index) noexcept
    cdef bint listen(self, double seconds) noexcept
    cdef void nudge(self) noexcept nogil
