cimport cython

from ..carrier cimport activity, guard
from . cimport codes
from .pool cimport Pool
from .readyqueue cimport ReadyQueue
from .registry cimport Registry
from .timers cimport Timers

cdef Pool POOL
cdef ReadyQueue READY
cdef Registry REGISTRY
cdef Timers TIMERS

@cython.locals(threads=long, runnable=long, active=long, stopped=long)
cpdef tuple count_states()
@cython.locals(found=bint)
cpdef bint runs_python() noexcept
@cython.locals(still=bint)
cpdef bint stands_still() noexcept
