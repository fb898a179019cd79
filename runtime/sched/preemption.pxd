cimport cython

from ...carrier.base cimport guard
from ..core cimport codes
from ..core.codes cimport NEVER
from ..core.config cimport Config
from ..core.counters cimport Counters
from ..core.pool cimport Pool
from ..core.readyqueue cimport ReadyQueue
from ..core.task cimport Task
from . cimport affinity, scheduler, switching, waiting

cdef Pool POOL
cdef Counters COUNTERS
cdef Config CONFIG
cdef ReadyQueue READY

@cython.locals(task=Task)
cdef int unlock() except -1
cdef int reconsider(Task task) except -1
cdef bint slice_is_over(Task task) noexcept nogil
@cython.locals(outranked=bint, leaves=bint)
cdef void _compete(Task task, bint requested, bint to_back) noexcept
cdef int unmask(Task task) except -1
