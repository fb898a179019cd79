cimport cython

from ..carrier cimport guard
from . cimport affinity, codes, scheduler, waiting
from .pool cimport Pool
from .readyqueue cimport ReadyQueue
from .task cimport Carrier, Task

cdef double NEVER
cdef Pool POOL
cdef ReadyQueue READY

@cython.locals(task=Task)
cdef int unlock() except -1
cdef int reconsider(Task task) except -1
cdef bint slice_is_over(Task task) noexcept nogil
@cython.locals(outranked=bint, leaves=bint)
cdef void _compete(Task task, bint summoned, bint to_back) noexcept
cdef int unmask(Task task) except -1
