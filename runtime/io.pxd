cimport cython

from ..carrier cimport directions, guard, syscalls
from ..carrier.epoll cimport Epoll
from . cimport cancellation, preemption, registry, scheduler, waiting, waitqueue
from .poller cimport Poller, Side, Watch
from .pool cimport Pool
from .task cimport Task, Waiter

cdef double NEVER, CLOSE_PATIENCE
cdef Epoll EPOLL
cdef Poller POLLER
cdef Pool POOL

@cython.locals(watch=Watch, side=Side, direction=int, reason=str, woken=bint)
cpdef wait_again(object owner, int fd, bint writing, object timeout=*)
cpdef int number_of(object file) except -1
@cython.locals(watch=Watch)
cpdef Watch watch_of(object file)
cpdef int check_open(Watch watch) except -1
cpdef until_ready(Watch watch, int direction, str reason, double deadline)
cpdef report(Watch watch, int ready)
cdef _enlist(Watch watch)
cdef bint _is_still(Watch watch, tuple identity) except -1
cdef _claim(Watch watch, object owner)
@cython.locals(patience=double)
cdef _retire(Watch watch)
cdef bint _is_ready(Watch watch, int direction) except -1
@cython.locals(watch=Watch, target=object, woken=bint)
cpdef sleep_on(list wishes, str reason, double deadline)
@cython.locals(watch=Watch, direction=int)
cdef bint _arm(list wishes, Task task) noexcept
@cython.locals(watch=Watch, news=long, limit=double)
cdef bint _sleep_relayed(Task task, list wishes, list waiters, str reason, object target, double deadline) except -1
@cython.locals(watch=Watch, total=long)
cdef long _news(list wishes) noexcept
@cython.locals(watch=Watch, direction=int, waiter=Waiter, index=Py_ssize_t)
cdef bint _block_on_all(Task task, list wishes, list waiters, str reason, object target, double deadline) except -1
cdef bint _block(Task task, str reason, object target, double deadline) except -1
cpdef attempt(Watch watch, object call, tuple args)
