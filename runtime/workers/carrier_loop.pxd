cimport cython

from ...carrier.base cimport guard
from ...carrier.base.engine cimport Fiber, Host, OsThread
from ..core cimport codes
from ..core.codes cimport NEVER
from ..core.config cimport Config
from ..core.pool cimport Pool
from ..core.slots cimport Slots
from ..core.task cimport Carrier, Task
from ..sched cimport affinity, cancellation, io_dispatch, preemption, scheduler, sharing, stealing, switching, waiting
from ..sched.registry cimport Registry
from . cimport idling, interrupted
from .monitor cimport Monitor

cdef Config CONFIG
cdef Pool POOL
cdef Registry REGISTRY
cdef Slots SLOTS

cdef class RuntimeHost(Host):
    cdef public Monitor monitor
    cdef bint watch(self) noexcept nogil
    cdef bint has_one_carrier(self) noexcept nogil
    @cython.locals(carrier=Carrier)
    cpdef carry(self, OsThread os_thread)
    @cython.locals(task=Task)
    cpdef Fiber begin(self, Fiber fiber)
    @cython.locals(carrier=Carrier, halts=bint)
    cpdef bint safe_point(self, OsThread os_thread, bint may_raise) except -1

cdef bint _has_local_tasks(Carrier carrier) except -1
cdef bint _holds_up(Carrier carrier) except -1
cdef _serve(Carrier carrier)
cdef bint _finds_task(Carrier carrier) noexcept
cdef _serve_bound(Carrier carrier, Task task)
cdef _live(Task task)
cdef void _drop_work(Task task) noexcept
