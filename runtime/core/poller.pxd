cimport cython

from ...carrier.base cimport guard
from ...carrier.system cimport directions
from ...carrier.system.epoll cimport Epoll
from .slots cimport Slots
from .task cimport Task, WaitQueue

cdef Epoll EPOLL
cdef Slots SLOTS
cdef int HOMES

@cython.final
cdef class Side:
    cdef int direction
    cdef WaitQueue waiters
    cdef long informed

@cython.final
cdef class Watch:
    cdef readonly int fd
    cdef tuple _identity
    cdef readonly dict locks
    cdef readonly bint closed
    cdef Side reading, writing
    cdef int armed, busy, users, displaced_from
    cdef long news
    cdef bint in_selector, is_unusual
    cdef object owner
    cdef Side side(self, int direction)

@cython.final
cdef class Poller:
    cdef list watches
    cdef Py_ssize_t room
    cdef readonly long waits, harvests
    cdef bint due, harvesting
    cdef int top_level
    cdef short homes[4096]

    cdef bint is_needed(self) noexcept nogil
    cdef Watch find(self, int fd)
    cdef int home_of(self, int fd) noexcept
    cdef void set_home(self, int fd, int slot) noexcept
    @cython.locals(larger=list, smaller=list, index=Py_ssize_t)
    cdef make_room(self, Py_ssize_t fd)
    cdef int arm(self, Watch watch, Side side, Task task) noexcept
    @cython.locals(watch=Watch)
    cpdef shut(self)
