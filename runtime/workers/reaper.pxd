cimport cython

from ...carrier.base.engine cimport Engine
from ..core.codes cimport NEVER

cdef double DELAY
cdef long KEEP, LIMIT

@cython.final
cdef class Reaper:
    cdef double surplus_since, rests_until
    @cython.locals(keep=long)
    cdef double reap(self, Engine engine, double now, bint idle) noexcept nogil
