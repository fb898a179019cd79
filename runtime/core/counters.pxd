cimport cython

@cython.final
cdef class Counters:
    cdef readonly long switches, preemptions, migrations, handoffs
    cdef readonly double time_runnable
