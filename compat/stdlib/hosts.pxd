cimport cython

from ...carrier.base cimport guard, quick
from ...runtime.core.config cimport Config
from ...runtime.core.task cimport Task
from ...runtime.sched cimport cancellation, registry
from ...runtime.threads.thread cimport Thread
from ...sync.event cimport Event

cdef Config CONFIG
cdef bint HAS_SENTINEL, AUDITS

@cython.final
cdef class Handle:
    cdef readonly object daemon, ident, sentinel
    cdef Event _done
    cpdef _set_done(self)

@cython.final
cdef class Host(Thread):
    cdef object guest, bootstrap
    cdef Handle handle

@cython.final
cdef class ErrorReporter:
    cdef object report

cdef stack_size()
cdef bint in_explicit_runtime() except -1
@cython.locals(host=Host)
cpdef start_green(thread, bootstrap)
@cython.locals(handle=Handle, own=Handle)
cpdef forget_other_threads()
