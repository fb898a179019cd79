cimport cython

from ..core cimport codes
from ..core.pool cimport Pool
from ..core.readyqueue cimport ReadyQueue
from ..core.task cimport Carrier, Task

cdef Pool POOL
cdef ReadyQueue READY

@cython.locals(task=Task)
cdef Task take(Carrier carrier)
@cython.locals(backlog=ReadyQueue)
cdef bint _backlog_is_next(Carrier carrier) noexcept
@cython.locals(backlog=ReadyQueue)
cdef Task _pop_backlog(Carrier carrier)
@cython.locals(backlog=ReadyQueue)
cdef void _pass_on(Task task, Carrier finder) noexcept
cdef bint alert(Carrier carrier, int level, bint express) noexcept
@cython.locals(backlog=ReadyQueue)
cdef bint is_outranked(Task task) noexcept
@cython.locals(backlog=ReadyQueue)
cdef int return_backlog(Carrier carrier) noexcept
