cimport cython

from ...carrier.base cimport guard
from ...carrier.base.guard cimport CACHE_PADDING, Latch
from .codes cimport NEVER
from .task cimport Task

@cython.final
cdef class Timers(Latch):
    cdef readonly Task first
    cdef Task newest
    cdef readonly double earliest
    cdef char padding[CACHE_PADDING]
    cdef void add(self, Task task, double wake_at) noexcept
    cdef void remove(self, Task task) noexcept
    cdef void _set_first(self, Task task) noexcept

cdef Task _meld(Task one, Task other)
cdef Task _take_child(Task task)
@cython.locals(pairs=Task, heap=Task)
cdef Task _meld_children(Task task)
