cimport cython

from ...carrier.base cimport guard
from .codes cimport NEVER

@cython.locals(number=double)
cpdef double seconds(object value, str name) except? -1
@cython.locals(length=double)
cpdef double duration(object value, str name) except -1
cpdef double deadline_in(object timeout) except -1
cpdef double acquire_deadline(bint blocking, object timeout) except -1
