"""quick.py has the same names, and says why these are in C."""

cdef extern from "Python.h":
    """
    #define code_flags(function) (((PyCodeObject *)PyFunction_GET_CODE(function))->co_flags)
    #define code_file(code) ((size_t)((PyCodeObject *)(code))->co_filename)
    #define frame_code(frame) (PyObject *)PyFrame_GetCode((PyFrameObject *)(frame))
    #define frame_offset(frame) PyFrame_GetLasti((PyFrameObject *)(frame))
    """
    int code_flags(object function)
    size_t code_file(object code)
    object frame_code(object frame)
    int frame_offset(object frame)
    void *PyEval_GetFrame()
    unsigned long PyThread_get_thread_ident()
    object PyContext_CopyCurrent()


cdef object ident():
    return PyThread_get_thread_ident()


cdef object copy_variables():
    return PyContext_CopyCurrent()


cdef int flags_of(object function) noexcept:
    return code_flags(function)


cdef size_t file_id(object frame) noexcept:
    return code_file(frame_code(frame))


cdef object frame():
    cdef void *found = PyEval_GetFrame()
    return <object>found if found else None


cdef object code_of(object frame):
    return frame_code(frame)


cdef int offset_of(object frame) noexcept:
    return frame_offset(frame)
