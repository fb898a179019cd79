from ...runtime.sched cimport cancellation, registry, waiting

cdef call_parking(method, sock, tuple args, bint reads)
