"""quick.py has the same names, and says why these are in C."""

cdef extern from "Python.h":
    """
    #define code_flags(function) (((PyCodeObject *)PyFunction_GET_CODE(function))->co_flags)
    """
    int code_flags(object function)
    unsigned long PyThread_get_thread_ident()
    object PyContext_CopyCurrent()


cdef object ident():
    return PyThread_get_thread_ident()


cdef object copy_variables():
    return PyContext_CopyCurrent()


cdef int flags_of(object function) noexcept:
    return code_flags(function)
