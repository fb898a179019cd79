cimport cython

from ...carrier.base cimport guard
from ..core cimport codes
from ..core.codes cimport NEVER
from ..core.reasons cimport Reason
from ..core.task cimport Scope, Task
from . cimport scheduler

cdef bint is_pending(Task task) noexcept nogil
cdef bint is_urgent(Task task) noexcept nogil
cdef int check(Task task) except -1
cdef int raise_urgent(Task task) except -1
cpdef int raise_asynchronous(Task task) except -1
cdef void poke(Task task) noexcept
cdef void summarise(Task task) noexcept
@cython.locals(expired=Scope)
cdef object _take(Task task)
cdef bint is_thrown(Task task) noexcept nogil
