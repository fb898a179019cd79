from ..core.task cimport Task
from . cimport registry

cpdef str name_of(Task task)
cpdef str function_name(Task task)
cdef object _inside(object fn)
cdef object _stored(object owner, str name)
