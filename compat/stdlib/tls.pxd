from ...runtime.sched cimport cancellation, registry, waiting

cdef object DECLINED, attempt_tls, await_reply, waiting_socket
cdef double FIRST_NAP, LONGEST_NAP

cdef call_parking(method, sock, tuple args, bint reads)
