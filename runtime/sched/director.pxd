cimport cython

from ...carrier.base cimport guard
from ..core cimport codes
from ..core.codes cimport NEVER
from ..core.pool cimport Pool
from ..core.readyqueue cimport ReadyQueue
from ..core.reasons cimport Reason
from ..core.task cimport Task
from . cimport control, registry, scheduler, switching
from .registry cimport Registry

cdef int TOP_LEVEL
cdef Pool POOL
cdef ReadyQueue READY
cdef Registry REGISTRY

@cython.final
cdef class Director:
    cdef readonly Task task
    cdef readonly list cast
    cdef Task newest
    @cython.locals(task=Task, earliest=double, now=double)
    cpdef double next_timer(self) except -1
    @cython.locals(task=Task, now=double, index=Py_ssize_t, indexes=list)
    cpdef list ready(self)
    @cython.locals(task=Task, tasks=list, known=set)
    cdef _cast_newcomers(self)
    cpdef bint cancels_anywhere(self, Task task)
    @cython.locals(task=Task, level=int)
    cpdef hand_to(self, Task following)

cdef bint _may_stop_spinning(Task task) except -1
