cimport cython

from ...carrier.base cimport guard
from ..core cimport codes, readyqueue
from ..core.pool cimport Pool
from ..core.readyqueue cimport ReadyQueue
from ..core.task cimport Carrier, Task

cdef Pool POOL
cdef ReadyQueue READY

@cython.locals(task=Task)
cdef Task take(Carrier carrier)
@cython.locals(local_queue=ReadyQueue)
cdef bint _local_is_next(Carrier carrier) noexcept
@cython.locals(local_queue=ReadyQueue)
cdef Task _pop_local(Carrier carrier)
@cython.locals(local_queue=ReadyQueue)
cdef void _pass_on(Task task, Carrier finder) noexcept
cdef bint alert(Carrier carrier, int level, bint boosted) noexcept
@cython.locals(local_queue=ReadyQueue)
cdef bint is_outranked(Task task) noexcept
@cython.locals(local_queue=ReadyQueue)
cdef int return_local_queue(Carrier carrier) noexcept
