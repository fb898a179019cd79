cimport cython

from ...carrier.base.engine cimport Engine
from ..core.codes cimport NEVER

cdef double DELAY, ERA
cdef long KEEP, LIMIT

@cython.final
cdef class Reaper:
    cdef double surplus_since, rests_until, sweep_at
    cdef double reap(self, Engine engine, double now, bint idle) noexcept nogil
    cdef double _trim(self, Engine engine, double now) noexcept nogil
    @cython.locals(keep=long)
    cdef double _shorten_death_row(self, Engine engine, double now, bint idle) noexcept nogil
