cimport cython

from ...carrier.base cimport guard
from ...carrier.base.guard cimport CACHE_PADDING, Latch
from .task cimport Task

@cython.final
cdef class Roll(Latch):
    cdef Task newest
    cdef long listed, started, needed, unfinished
    cdef char padding[CACHE_PADDING]
    cdef void add(self, Task task) noexcept
    cdef void remove(self, Task task) noexcept
    cdef inline void _count(self, Task task, int change) noexcept
