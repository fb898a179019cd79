cimport cython

from ...carrier.base cimport guard
from ..core cimport codes
from ..core.codes cimport NEVER
from ..core.config cimport Config
from ..core.counters cimport Counters
from ..core.pool cimport Pool
from ..core.reasons cimport Reason
from ..core.slots cimport Slots
from ..core.task cimport Task, WaitQueue
from . cimport cancellation, io_dispatch, preemption, registry, scheduler, sharing, waiting
from .registry cimport Registry

cdef size_t OS_STACK_SIZE
cdef Counters COUNTERS
cdef Config CONFIG
cdef Pool POOL
cdef Registry REGISTRY
cdef Slots SLOTS

cdef bint start(Task task) except -1
cdef int _start_bound(Task task) except -1
cpdef set_level(Task task, int base_level)
cpdef set_policy(Task task, int policy)
cdef void _reschedule(Task task, int base_level, int policy) noexcept
cpdef request_cancel(Task task)
cpdef throw(Task task, object error)
cpdef thrown_at(Task task)
cpdef unpark(Task task)
cpdef bint stop(Task task, double deadline) except -1
cdef void _mark_stopped(Task task) noexcept
cpdef resume(Task task)
@cython.locals(task=Task)
cpdef abandon(list tasks)
cpdef bint await_threads(bint daemons_too, double deadline) except -1
@cython.locals(stops=bint)
cpdef bint stop_accepting(bint only_if_unused) except -1
@cython.locals(records=int)
cpdef resize(int slots)
cpdef orphan_carriers()
@cython.locals(caller=Task, task=Task)
cpdef forget_parent()
