cimport cython

from ...carrier.base cimport guard
from ..core cimport codes, deadlines, waitqueue
from ..core.codes cimport NEVER
from ..core.pool cimport Pool
from ..core.readyqueue cimport ReadyQueue
from ..core.reasons cimport Reason
from ..core.slots cimport Slots
from ..core.task cimport Task, WaitQueue
from ..core.timers cimport Timers
from . cimport cancellation, deadlock_cycles, registry, scheduler, sharing, stealing, switching

cdef Pool POOL
cdef ReadyQueue READY
cdef Timers TIMERS
cdef Slots SLOTS

cdef bint wait(WaitQueue queue, Task task, Reason reason, object target, double deadline) except -1
@cython.locals(limit=double, has_holder=bint)
cdef bint block(Task task, Reason reason, object target, double deadline, bint cancellable) except -1
cdef bint _has_holder(Task task) noexcept
cdef int suspend(Task task, double deadline) except -1
cdef int _park_with_carrier(Task task, double deadline) except -1
@cython.locals(left=double)
cdef int _park(Task task, double deadline) except -1
cdef bint _ends_wait(Task task, object error) except -1
cdef int give_way(Task task) except -1
cdef bint _has_peers_in_slot(Task task) noexcept
cdef int _let_go_of_gil() except -1
@cython.locals(task=Task)
cpdef bint is_green() noexcept
