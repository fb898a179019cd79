from ...carrier.base cimport quick

cdef dict _threading_names

cdef object variables()
cdef apply_tracers()
