cimport cython

from ...carrier.base cimport activity, guard
from ..core cimport codes
from ..core.codes cimport NEVER
from ..core.pool cimport Pool
from ..core.readyqueue cimport ReadyQueue
from ..core.reasons cimport Reason
from ..core.slots cimport Slots
from ..core.task cimport Task
from ..sched.registry cimport Registry

cdef Pool POOL
cdef ReadyQueue READY
cdef Registry REGISTRY
cdef Slots SLOTS

@cython.locals(threads=long, runnable=long, active=long, stopped=long)
cpdef tuple count_states()
@cython.locals(holds=bint, is_in_a_call=bint, address=size_t)
cpdef list holders()
cpdef tuple wait_of(Task task)
@cython.locals(deadline=double)
cpdef double time_left(Task task) except -1
cdef keep_name(Task task)
cpdef bint runs_a_task() noexcept
cpdef bint runs_python() noexcept
@cython.locals(found=bint)
cdef bint _finds_running(bint in_python) noexcept
@cython.locals(still=bint)
cpdef bint all_blocked() noexcept
cdef long _count_ready() noexcept
@cython.locals(found=bint)
cpdef bint has_ready_task() noexcept
