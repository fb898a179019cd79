cimport cython

from ..carrier cimport activity, guard
from . cimport codes
from .pool cimport Pool
from .readyqueue cimport ReadyQueue
from .registry cimport Registry
from .task cimport Task
from .timers cimport Timers

cdef Pool POOL
cdef ReadyQueue READY
cdef Registry REGISTRY
cdef Timers TIMERS

@cython.locals(threads=long, runnable=long, active=long, stopped=long)
cpdef tuple count_states()
@cython.locals(holds=bint, is_in_a_call=bint, address=size_t)
cpdef list holders()
@cython.locals(found=bint)
cpdef bint runs_python() noexcept
@cython.locals(still=bint)
cpdef bint stands_still() noexcept
