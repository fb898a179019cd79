cimport cython

from ...carrier.base.engine cimport Engine
from ..core.codes cimport NEVER

cdef double DELAY, ERA, PACE, RUSH_TIME
cdef long KEEP, LIMIT, CROWD, AHEAD, RUSH

@cython.final
cdef class Reaper:
    cdef double surplus_since, rests_until, sweep_at, counted_at, rush_ends
    cdef long in_use
    cdef double reap(self, Engine engine, double now, int running, int slots) noexcept nogil
    @cython.locals(is_stale=bint)
    cdef bint _is_rush(self, long in_use, double now) noexcept nogil
    cdef double _trim(self, Engine engine, double now, bint busy) noexcept nogil
    @cython.locals(keep=long)
    cdef double _shorten_death_row(self, Engine engine, double now, bint idle) noexcept nogil
