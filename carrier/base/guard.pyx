"""The compiled guard: a spinlock. guard.py has the same names, and says what they promise.

Compiled code runs no bytecode, so no safe point falls under the guard: holding it masks interrupts.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals, PyErr_SetObject
from cpython.ref cimport Py_DECREF, Py_INCREF, PyObject
from libc.stdio cimport fprintf, stderr
from libc.stdlib cimport abort

cdef extern from "base/spin.h" nogil:
    bint spin_briefly(int *word)
    double clock_now()
    void token_take(int *token, double seconds)
    void token_give(int *token)

cdef extern from "<pthread.h>" nogil:
    """
    static __thread PyObject *running_fiber __attribute__((tls_model("initial-exec")));
    static __thread int holds_guard __attribute__((tls_model("initial-exec")));
    """
    PyObject *running_fiber
    bint holds_guard
    int pthread_atfork(void (*before)() noexcept nogil, void (*parent)() noexcept nogil, void (*child)() noexcept nogil)
    int usleep(unsigned microseconds)
    int sched_yield()
    long syscall(long number)
    int getpid()
    enum: SYS_gettid

cdef extern from "Python.h":
    """
    #ifdef Py_GIL_DISABLED
    #define locks_object() (PyThreadState_Get()->critical_section != 0)
    #else
    #define locks_object() 0
    #endif
    """
    bint locks_object()
    int Py_AddPendingCall(int (*function)(void *) except -1, void *argument)

cdef double SIGNAL_POLL = 0.25  # a signal that another thread received does not end the main thread's sleep
IS_CHECKED = CHECKED


cdef void panic(const char *contract) noexcept nogil:
    """An exception would leave the guard held and its state half changed, so a broken contract ends the process."""
    fprintf(stderr, "treadle: broken contract: %s\n", contract)
    abort()


cdef bint is_held() noexcept nogil:
    return holds_guard


cdef void note_held(bint held) noexcept nogil:
    global holds_guard
    if holds_guard == held:
        panic(b"the guard is taken twice" if held else b"the guard is released by a thread that does not hold it")
    holds_guard = held


cdef void back_off(int attempt) noexcept nogil:
    """The holder has lost its core."""
    if attempt < 8:
        sched_yield()
    else:
        usleep(20)


cdef void lock_slowly() noexcept:
    # A spinner that stayed attached would hold up the GIL, or a pause of the world that the holder is caught in.
    # But without a GIL, detaching lets go of the objects that it has locked, where an OS thread would keep them.
    if locks_object():
        spin_until_locked()
        return
    cdef int attempt = 0
    while not spin_briefly(&word):
        with nogil:
            back_off(attempt)
        attempt += 1


cdef void lock_from_monitor() noexcept nogil:
    if CHECKED:
        note_held(True)
    spin_until_locked()


cdef void spin_until_locked() noexcept nogil:
    cdef int attempt = 0
    while not spin_briefly(&word):
        back_off(attempt)
        attempt += 1


cdef void unlock_after_fork() noexcept nogil:
    if CHECKED:
        note_held(False)
    spin_release(&word)


def survive_forks():
    if pthread_atfork(lock_from_monitor, unlock_after_fork, unlock_after_fork):
        raise MemoryError


cpdef object running():
    return <object>running_fiber if running_fiber else None


cpdef void set_running(object fiber) noexcept:
    global running_fiber
    running_fiber = NULL if fiber is None else <PyObject *>fiber


cdef double virtual_time = 0


cpdef double now() noexcept nogil:
    return virtual_time if virtual_time and running_fiber else clock_now()


cpdef void set_clock(double seconds) noexcept:
    global virtual_time
    virtual_time = seconds


cdef int raise_now(void *error) except -1:
    PyErr_SetObject(type(<object>error), <object>error)
    Py_DECREF(<object>error)
    return -1


def raise_soon(error):
    Py_INCREF(error)
    if Py_AddPendingCall(raise_now, <void *>error) == 0:
        return True
    Py_DECREF(error)
    return False


@cython.final
cdef class Parker:
    cpdef int park(self, double seconds) except -1:
        cdef bint is_main = syscall(SYS_gettid) == getpid()
        with nogil:
            token_take(&self.token, min(seconds, SIGNAL_POLL) if is_main else seconds)
        return PyErr_CheckSignals() if is_main else 0

    cdef void park_from_monitor(self, double seconds) noexcept nogil:
        token_take(&self.token, seconds)

    cpdef void unpark(self) noexcept nogil:
        token_give(&self.token)
