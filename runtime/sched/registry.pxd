cimport cython

from ...carrier.base cimport guard
from ...carrier.base.guard cimport Parker
from ..core cimport codes
from ..core.task cimport Task, WaitQueue, Work
from . cimport scheduler

@cython.final
cdef class Registry:
    cdef Task newest
    cdef long numbers
    cdef readonly long listed, unfinished, started, needed, stopped
    cdef WaitQueue watchers
    cdef void add(self, Task task) noexcept
    cdef void remove(self, Task task) noexcept
    cdef inline void _count(self, Task task, int change) noexcept
    cdef void set_stopped(self, Task task, bint stopped) noexcept
    cdef void number(self, Task task) noexcept
    @cython.locals(room=list, count=long, index=long)
    cpdef list tasks(self)

cdef Registry _registry
cdef object _adopted  # not in the module's dictionary, which may be cleared before the last finalizer runs

cpdef str given_name(Task task)
cpdef rename(Task task, str name)
cpdef Work work_of(Task task)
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
