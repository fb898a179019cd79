cimport cython

from ..carrier cimport guard
from . cimport codes, scheduler
from .pool cimport Pool
from .registry cimport Registry
from .task cimport Task

cdef Pool POOL
cdef Registry REGISTRY

@cython.locals(length=long)
cdef int refuse_to_close(Task task) except -1
cdef Task holder(Task task)
@cython.locals(length=long)
cdef long _cycle_length(Task task) noexcept
