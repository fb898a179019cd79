from ..core.task cimport Task

cdef bint in_standard_library(Task task) except -1
cdef bint in_finalizer(Task task) except -1
cdef bint in_own_code(Task task) except -1
cdef bint would_skip_handlers(Task task) except -1
cdef bint _inspect(Task task, object question) except -1
cdef bint _passes_over_jump(Task task) except -1
