cimport cython

from ...carrier.base cimport guard, quick
from ...carrier.base.guard cimport Parker
from ..core cimport codes, deadlines
from ..core.pool cimport Pool
from ..core.reasons cimport Reason
from ..core.task cimport Task, WaitQueue, Work
from ..diagnostics cimport census
from ..sched cimport cancellation, control, preemption, registry, scheduler, sharing, waiting
from ..sched.registry cimport Registry
from . cimport inheritance, spawn_site

cdef extern from *:
    ctypedef bint Flag "_Bool"  # one byte, since there may be a million threads

cdef Pool POOL
cdef Registry REGISTRY

cdef class Thread(Work):
    cdef readonly Task _task
    cdef public object _target, _kwargs
    cdef public tuple _args
    cdef readonly object _failure
    cdef object _result, _callbacks, _site_code
    cdef int _site_offset
    cdef readonly Flag _finished, _cancelled, _detached
    cdef Flag _started, _bound
    cdef object __weakref__

    @cython.final
    cdef _set_up(self, Task task, target, tuple args)
    @cython.final
    cdef _configure(self, dict given)
    @cython.final
    cdef Task _own(self)
    @cython.final
    cdef _launch(self, Task task, bint inherits)
    @cython.final
    cdef _note_spawn_site(self)
    cpdef _main(self)
    @cython.final
    cdef _drop_target(self)
    @cython.final
    @cython.locals(first=bint)
    cdef _finish(self, bint abandoned)
    @cython.locals(link=list)
    cpdef _when_done(self, callback)
    @cython.final
    cdef bint _await_end(self, Task caller, double deadline) except -1
    cpdef _outcome(self)

@cython.locals(thread=Thread)
cdef Thread _handle(Task task, target, tuple args)
cpdef Thread current()
