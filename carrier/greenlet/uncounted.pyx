"""The references that frames do not count. uncounted.py has the same names, and says what they promise."""

cdef extern from "Python.h":
    """
    #if defined(Py_GIL_DISABLED) && PY_MINOR_VERSION >= 14
    #define Py_BUILD_CORE 1
    #include <internal/pycore_interpframe.h>
    #undef Py_BUILD_CORE

    static int keep(PyObject *found, _PyStackRef reference) {
        if (PyStackRef_IsNullOrInt(reference)) return 0;
        PyObject *object = PyStackRef_AsPyObjectBorrow(reference);
        return _PyObject_HasDeferredRefcount(object) ? PyList_Append(found, object) : 0;
    }

    static int keep_all(PyObject *found) {
        for (_PyInterpreterFrame *frame = PyThreadState_Get()->current_frame; frame; frame = frame->previous) {
            if (frame->owner >= FRAME_OWNED_BY_INTERPRETER) continue;
            if (keep(found, frame->f_executable) || keep(found, frame->f_funcobj)) return -1;
            _PyStackRef *end = frame->stackpointer ? frame->stackpointer : _PyFrame_Stackbase(frame);
            for (_PyStackRef *slot = frame->localsplus; slot < end; slot++)
                if (keep(found, *slot)) return -1;
        }
        return 0;
    }
    #else
    #define keep_all(found) ((void)(found), 0)
    #endif
    """
    int keep_all(list found) except -1


def references():
    found = []
    keep_all(found)
    return found
