cimport cython

from ...carrier.base.engine cimport Engine
from .codes cimport NEVER

@cython.final
cdef class Config:
    cdef public Engine engine
    cdef public double quantum
    cdef public size_t stack_size
    cdef public long roomy_threads
    cdef public int planned_slots
    cdef public bint pins, finds_cycles
