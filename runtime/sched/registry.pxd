cimport cython

from ...carrier.base cimport guard
from ...carrier.base.guard cimport Parker, Sequence
from ..core cimport codes
from ..core.roll cimport Roll
from ..core.slots cimport Slots
from ..core.task cimport Task, WaitQueue, Work
from . cimport scheduler

cdef Slots SLOTS

@cython.final
cdef class Registry:
    cdef Roll roll, sums
    cdef Sequence numbers
    cdef readonly long stopped
    cdef WaitQueue watchers
    cdef void add(self, Task task) noexcept
    cdef void remove(self, Task task) noexcept
    cdef void count_unfinished(self, long change) noexcept
    cdef Roll _roll_of(self, int slot)
    @cython.locals(number=int)
    cdef Roll totals(self)
    @cython.locals(number=int, is_latest=bint)
    cdef bint has_fewer_than(self, long limit, Task task) noexcept
    @cython.locals(listed=long, started=long, needed=long)
    cpdef tuple counts(self)
    cdef void set_stopped(self, Task task, bint stopped) noexcept
    cdef void number(self, Task task) noexcept
    @cython.locals(room=list, count=long, index=long, number=int, is_in_order=bint)
    cpdef list tasks(self)

cdef Registry _registry
cdef object _adopted  # not in the module's dictionary, which may be cleared before the last finalizer runs

cpdef str given_name(Task task)
cpdef rename(Task task, str name)
cpdef Work work_of(Task task)
@cython.locals(away=bint)
cpdef bint is_away(Task task) noexcept
cdef set_work(Task task, Work work)
@cython.locals(task=Task)
cpdef Task current()
cdef Task _look_further(Task task)
cpdef use()
@cython.locals(task=Task)
cdef Task _adopted_task()
cdef Task _os_task()
@cython.locals(stand_in=Task)
cdef Task _stand_in_for(Task task)
cpdef _end_adopted(Task task)

@cython.final
cdef class Adoption:
    cdef readonly Task task
