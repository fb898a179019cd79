cimport cython

from ...carrier.base cimport guard
from ...carrier.system cimport directions
from ...carrier.system.epoll cimport Epoll
from ..core cimport deadlines, waitqueue
from ..core.codes cimport NEVER
from ..core.poller cimport Poller, Side, Watch
from ..core.pool cimport Pool
from ..core.reasons cimport Reason
from ..core.task cimport Task, Waiter
from ..sched cimport cancellation, io_dispatch, registry, scheduler, sharing, waiting
from . cimport watches

cdef double FIRST_NAP, LONGEST_NAP
cdef long UNSEEN
cdef Epoll EPOLL
cdef Poller POLLER
cdef Pool POOL

cdef class Wait:
    cdef list interests
    cdef Reason reason
    cdef long seen
    cdef double pause, deadline
    cdef readonly bint overdue

    cpdef allow(self, double seconds)
    cdef _sleep_on(self, list interests, double longest)

cpdef wait_again(object owner, int fd, bint writing, object timeout=*, long seen=*)
@cython.locals(watch=Watch, side=Side, direction=int, reason=Reason, woken=bint, is_informed=bint)
cdef _wait_on_socket(object owner, int fd, bint writing, double deadline, long seen, bint has_tried)
cpdef until_ready(Watch watch, int direction, Reason reason, double deadline)
@cython.locals(watch=Watch, direction=int, index=Py_ssize_t, polled=bint, armed=bint, woken=bint)
cdef bint _sleep(list interests, Reason reason, object target, double deadline, long seen) except -1
@cython.locals(watch=Watch, direction=int)
cdef bint _are_armed(list interests) noexcept
@cython.locals(watch=Watch, direction=int)
cdef bint _arm(list interests, Task task) noexcept
@cython.locals(watch=Watch, direction=int, news=long, futile=bint, limit=double)
cdef bint _sleep_by_selector(
    Task task, list interests, list waiters, Reason reason, object target, double deadline, long seen
) except -1
@cython.locals(watch=Watch, total=long)
cdef long _news(list interests) noexcept
@cython.locals(watch=Watch, direction=int, waiter=Waiter, index=Py_ssize_t)
cdef bint _block_on_all(Task task, list interests, list waiters, Reason reason, object target, double deadline) except -1
cdef bint _block(Task task, Reason reason, object target, double deadline) except -1
cdef void _enter_to_wait(Task task, Watch watch, Side side) noexcept
cdef void _queue_up(Task task, Waiter waiter, Watch watch, Side side) noexcept
