cimport cython

from ...carrier.base cimport guard
from ...carrier.system cimport directions, syscalls
from ...carrier.system.epoll cimport Epoll
from ..core.poller cimport Poller, Watch
from ..core.reasons cimport Reason
from ..sched cimport io_dispatch, preemption, registry, sharing, waiting

cdef double CLOSE_PATIENCE
cdef Epoll EPOLL
cdef Poller POLLER

cpdef int number_of(object file) except -1
@cython.locals(watch=Watch)
cpdef Watch watch_of(object file)
cpdef tuple identity_of(Watch watch)
cdef _enlist(Watch watch)
@cython.locals(replaced=bint)
cdef bint _was_replaced(Watch watch, int fd, object identity) noexcept
cdef bint _is_still(Watch watch, tuple identity) except -1
cdef claim(Watch watch, object owner)
@cython.locals(watch=Watch, index=Py_ssize_t)
cdef hold(list interests)
@cython.locals(watch=Watch, index=Py_ssize_t)
cdef Py_ssize_t _first_displaced(list interests) noexcept
@cython.locals(is_last=bint)
cpdef release(Watch watch)
cpdef int check_open(Watch watch) except -1
cdef check_still_open(Watch watch)
cpdef bint is_ready(Watch watch, int direction) except -1
cpdef attempt(Watch watch, object call, tuple args)
cpdef report(Watch watch, int ready)
cdef Watch _known_watch(object fd)
@cython.locals(error=int)
cpdef bint replace(int source, int fd, int spare, bint inheritable, Watch watch, object former) except -1
@cython.locals(watch=Watch)
cpdef stopped_sending(int fd)
cdef _retire(Watch watch)
@cython.locals(patience=double)
cdef _lock_when_idle(Watch watch)
cdef void _enter(Watch watch) noexcept
cdef void _enter_to_read() noexcept
