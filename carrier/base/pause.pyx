"""Reading frames while the world is stopped. pause.py has the same names, and says what they promise."""

from cpython.ref cimport PyObject

from .peek import Glimpse

cdef extern from "Python.h":
    """
    #include <pthread.h>
    #ifdef Py_GIL_DISABLED
    #define Py_BUILD_CORE 1
    #include <internal/pycore_pystate.h>
    #include <internal/pycore_runtime.h>
    #undef Py_BUILD_CORE
    /* Another patch release may have laid the interpreter out otherwise. */
    #define CAN_PAUSE (_PyRuntime.debug_offsets.interpreter_state.size == sizeof(PyInterpreterState))
    #if PY_MINOR_VERSION < 14
    /* This is the one exported way to run C code with the world stopped. Returning 0 ends the visit. */
    #define with_world_stopped(action, argument) PyUnstable_GC_VisitObjects(action, argument)
    #else
    static void with_world_stopped(int (*action)(PyObject *, void *), void *argument) {
        _PyEval_StopTheWorld(PyInterpreterState_Get());
        action(NULL, argument);
        _PyEval_StartTheWorld(PyInterpreterState_Get());
    }
    #endif
    /* A thread that was waiting for the fork to end, in order to pause the others, holds this. CPython leaves it so. */
    static void free_pause_lock(void) {
        if (PyInterpreterState_Main()) PyInterpreterState_Main()->stoptheworld.mutex = (PyMutex){0};
    }
    #else
    #define CAN_PAUSE 0
    #define with_world_stopped(action, argument) ((void)(action), (void)(argument))
    #define free_pause_lock NULL
    #endif
    #define free_pause_lock_after_forks() pthread_atfork(NULL, NULL, free_pause_lock)
    static PyObject *or_none(void *object) { return object ? object : Py_NewRef(Py_None); }
    #define top_frame(tstate) or_none(PyThreadState_GetFrame(tstate))
    #define caller_of(frame) or_none(PyFrame_GetBack((PyFrameObject *)(frame)))
    #define code_of(frame) (PyObject *)PyFrame_GetCode((PyFrameObject *)(frame))
    #define line_of(frame) PyFrame_GetLineNumber((PyFrameObject *)(frame))
    #define offset_of(frame) PyFrame_GetLasti((PyFrameObject *)(frame))
    #define globals_of(frame) PyFrame_GetGlobals((PyFrameObject *)(frame))
    """
    const bint CAN_PAUSE
    int free_pause_lock_after_forks()
    ctypedef struct PyCodeObject:
        int co_firstlineno
    ctypedef struct PyInterpreterState
    ctypedef struct PyThreadState:
        unsigned long thread_id
    PyInterpreterState *PyInterpreterState_Get()
    PyThreadState *PyInterpreterState_ThreadHead(PyInterpreterState *interpreter)
    PyThreadState *PyThreadState_Next(PyThreadState *tstate)
    void with_world_stopped(int (*action)(PyObject *, void *) noexcept, void *argument)
    object top_frame(PyThreadState *tstate)
    object caller_of(object frame)
    object code_of(object frame)
    int line_of(object frame)
    int offset_of(object frame)
    object globals_of(object frame)


cdef list walk(frame):
    cdef list frames = []
    while frame is not None:
        code = code_of(frame)
        line = line_of(frame)
        frames.append((code, line if line > 0 else (<PyCodeObject *>code).co_firstlineno))
        frame = caller_of(frame)
    return frames


# These three run with the world stopped. They run no bytecode, and wait for no lock that a paused thread could hold.

cdef int read_all(PyObject *unused, void *found) noexcept:
    cdef PyThreadState *tstate = PyInterpreterState_ThreadHead(PyInterpreterState_Get())
    try:
        while tstate:
            frames = (<dict>found).get(tstate.thread_id)
            if frames is not None and not frames:
                (<dict>found)[tstate.thread_id] = walk(top_frame(tstate))
            tstate = PyThreadState_Next(tstate)
    except MemoryError:
        pass  # the stacks that were read are still of use, and a report from here would run bytecode
    return 0


cdef int read_tops(PyObject *unused, void *found) noexcept:
    cdef PyThreadState *tstate = PyInterpreterState_ThreadHead(PyInterpreterState_Get())
    try:
        while tstate:
            frame = top_frame(tstate) if (<dict>found).get(tstate.thread_id) == () else None
            if frame is not None:
                (<dict>found)[tstate.thread_id] = code_of(frame), offset_of(frame), line_of(frame), globals_of(frame)
            tstate = PyThreadState_Next(tstate)
    except MemoryError:
        pass
    return 0


cdef int read_suspended(PyObject *unused, void *job) noexcept:
    fiber, frames = <tuple>job
    try:
        (<list>frames).extend(walk(getattr(fiber.handle, "gr_frame", None)))
    except MemoryError:
        pass
    return 0


def stacks(set idents):
    if not CAN_PAUSE:
        return None
    cdef dict found = dict.fromkeys(idents, ())
    if found:
        with_world_stopped(read_all, <void *>found)
    return found


def tops(set idents):
    if not CAN_PAUSE:
        return None
    cdef dict found = dict.fromkeys(idents, ())
    with_world_stopped(read_tops, <void *>found)
    return {ident: Glimpse(*facts) for ident, facts in found.items() if facts}


def suspended_stack(fiber):
    if not CAN_PAUSE:
        return None
    job = fiber, []
    with_world_stopped(read_suspended, <void *>job)
    return job[1]


def survive_forks():
    if CAN_PAUSE and free_pause_lock_after_forks():
        raise MemoryError
