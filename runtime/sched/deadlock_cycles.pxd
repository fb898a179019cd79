cimport cython

from ...carrier.base cimport guard
from ..core.config cimport Config
from ..core.task cimport Task
from . cimport scheduler
from .registry cimport Registry

cdef Config CONFIG
cdef Registry REGISTRY

@cython.locals(length=long)
cdef int refuse_to_close(Task task) except -1
cdef Task holder(Task task)
@cython.locals(length=long)
cdef long _cycle_length(Task task) noexcept
