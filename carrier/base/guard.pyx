"""The compiled guard: a spinlock, or without a GIL a big-reader lock.

guard.py has the same names, and says what they promise. docs/scaling.md has the protocol for sharing.

Compiled code runs no bytecode, so no safe point falls under the guard: holding it masks interrupts.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals, PyErr_SetObject
from cpython.ref cimport Py_DECREF, Py_INCREF, PyObject
from libc.stdio cimport fprintf, stderr
from libc.stdlib cimport abort

cdef extern from "base/spin.h" nogil:
    bint spin_briefly(int *word)
    bint spin_is_free(int *word)
    bint spin_until_free(int *word)
    void spin_pause()
    void count_by(int *count, int change)
    double clock_now()
    void token_take(int *token, double seconds)
    void token_give(int *token)

cdef extern from "<pthread.h>" nogil:
    """
    static __thread PyObject *running_fiber __attribute__((tls_model("initial-exec")));
    static __thread int holds_guard __attribute__((tls_model("initial-exec")));
    enum { MOST_SLOTS = 256, MOST_LATCHES = 4 };
    static __thread struct { int slot, count, *latches[MOST_LATCHES], *leaf; } held __attribute__((tls_model("initial-exec")));
    static struct { int word; } __attribute__((aligned(256))) slot_words[1 + MOST_SLOTS];
    static struct { long locks; double seconds, locked_at; } __attribute__((aligned(256))) usage;
    """
    enum: C_MOST_SLOTS "MOST_SLOTS", MOST_LATCHES
    ctypedef struct Held:
        int slot, count
        int *latches[MOST_LATCHES]
        int *leaf
    ctypedef struct SlotWord:
        int word
    ctypedef struct Usage:
        long locks
        double seconds, locked_at
    Usage usage
    Held held
    SlotWord *slot_words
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
    #define counts_cheaply(object) _Py_IsOwnedByCurrentThread((PyObject *)(object))
    static void stop_counting(PyObject *object) {
        if (PyObject_GC_IsTracked(object)) PyObject_GC_UnTrack(object);
        object->ob_tid = 0, object->ob_ref_shared = 0, object->ob_ref_local = _Py_IMMORTAL_REFCNT_LOCAL;
    }
    #else
    #define locks_object() 0
    #define counts_cheaply(object) ((void)(object), 1)
    #define stop_counting Py_INCREF
    #endif
    """
    bint locks_object()
    bint counts_cheaply(PyObject *record) nogil
    void stop_counting(object record)
    int Py_AddPendingCall(int (*function)(void *) except -1, void *argument)

cdef enum:
    TIMED_EVERY = 7  # locks, for `locked_so_far`

cdef int kept_waiting  # lockers, by a sharer. Nobody begins to share meanwhile, or they might wait for ever.
cdef double SIGNAL_POLL = 0.25  # a signal that another thread received does not end the main thread's sleep
IS_CHECKED = CHECKED
MOST_SLOTS = C_MOST_SLOTS if SHARES else 0


cdef void panic(const char *contract) noexcept nogil:
    """An exception would leave the guard held and its state half changed, so a broken contract ends the process."""
    fprintf(stderr, "treadle: broken contract: %s\n", contract)
    abort()


cdef bint is_held() noexcept nogil:
    return holds_guard


cdef bint is_held_or_shared() noexcept nogil:
    return holds_guard or held.slot


cdef bint protects(Latch latch) noexcept nogil:
    return holds_guard or has_latch(latch) or held.leaf == &latch.word


cdef void note_held(bint takes) noexcept nogil:
    global holds_guard
    if holds_guard == takes or held.slot:
        panic(b"the guard is taken twice" if takes else b"the guard is released by a thread that does not hold it")
    holds_guard = takes


cdef void back_off(int attempt) noexcept nogil:
    """The holder has lost its core."""
    if attempt < 8:
        sched_yield()
    else:
        usleep(20)


cdef bint outwait_sharers() noexcept nogil:
    """The caller has the main word. It loses that if a sharer is slow, since it may not sleep while it has it."""
    for slot in range(1, open_slots + 1):
        if not spin_until_free(&slot_words[slot].word):
            spin_release(&word)
            return False
    if open_slots:
        usage.locks += 1
        usage.locked_at = 0 if usage.locks % TIMED_EVERY else clock_now()
    return True


cdef bint try_to_lock(bint *is_counted) noexcept nogil:
    """`is_counted` starts false, and says whether the caller is among those `kept_waiting`."""
    if not spin_briefly(&word):
        return False
    cdef bint locked = not SHARES or outwait_sharers()
    if locked == is_counted[0]:
        count_by(&kept_waiting, -1 if locked else 1)
        is_counted[0] = not locked
    return locked


cdef void lock_slowly() noexcept:
    # A spinner that stayed attached would hold up the GIL, or a pause of the world that the holder is caught in.
    # But without a GIL, detaching lets go of the objects that it has locked, where an OS thread would keep them.
    if locks_object():
        spin_until_locked()
        return
    cdef int attempt = 0
    cdef bint is_counted = False
    while not try_to_lock(&is_counted):
        with nogil:
            back_off(attempt)
        attempt += 1


cdef void lock_from_monitor() noexcept nogil:
    if CHECKED:
        note_held(True)
    spin_until_locked()


cdef void spin_until_locked() noexcept nogil:
    cdef int attempt = 0
    cdef bint is_counted = False
    while not try_to_lock(&is_counted):
        back_off(attempt)
        attempt += 1


cdef void unlock_after_fork() noexcept nogil:
    if CHECKED:
        note_held(False)
    spin_release(&word)


cdef void unlock_in_child() noexcept nogil:
    global kept_waiting
    kept_waiting = 0
    for slot in range(open_slots + 1):  # a carrier may have been about to find the main word taken
        slot_words[slot].word = 0
    unlock_after_fork()


def survive_forks():
    if pthread_atfork(lock_from_monitor, unlock_after_fork, unlock_in_child):
        raise MemoryError


# ---- Sharing ----

cdef class Latch:
    pass


@cython.final
cdef class Sequence:
    pass


cdef void open(int slots) noexcept:
    """A closed slot's word stays taken. Nobody waits for it any more, so a carrier that is late must not get in by it."""
    global open_slots
    for slot in range(slots + 1, open_slots + 1):
        while not spin_briefly(&slot_words[slot].word):
            sched_yield()
    for slot in range(open_slots + 1, slots + 1):
        spin_release(&slot_words[slot].word)
    open_slots = slots
    usage.locked_at = 0


def locked_so_far():
    return usage.locks, usage.seconds


cdef bint let_lockers_in() noexcept nogil:
    """The locker may be waiting for this very core, as the monitor is if it had taken the core from this carrier."""
    for attempt in range(12):
        back_off(attempt)
        if spin_is_free(&kept_waiting):
            return True
    return False


cdef bint share(int slot) noexcept nogil:
    cdef int *own = &slot_words[slot].word
    if CHECKED and is_held_or_shared():
        panic(b"the guard is taken twice")
    if kept_waiting and not let_lockers_in():
        return False
    for _ in range(4):
        if not spin_try(own):  # the slot may have been closed, or have another carrier by now
            return False
        if spin_is_free(&word):
            held.slot = slot
            return True
        spin_release(own)
        if not spin_until_free(&word):
            return False
    return False


cdef bint unshare() noexcept nogil:
    """The first latch goes last. It keeps a task that has just left from being woken, and so the others from being freed."""
    cdef int slot = held.slot
    if not slot:
        if usage.locked_at:
            usage.seconds += TIMED_EVERY * (clock_now() - usage.locked_at)
        return False
    while held.count:
        held.count -= 1
        spin_release(held.latches[held.count])
    held.slot = 0
    spin_release(&slot_words[slot].word)
    return True


cdef int slot_of_caller() noexcept nogil:
    return held.slot


cdef inline bint has_latch(Latch latch) noexcept nogil:
    for index in range(held.count):
        if held.latches[index] == &latch.word:
            return True
    return False


cdef inline bint keep(Latch latch) noexcept nogil:
    if CHECKED and (not held.slot or held.count == MOST_LATCHES):
        panic(b"a latch is taken without a share of the guard, or there are too many")
    held.latches[held.count] = &latch.word
    held.count += 1
    return True


cdef bint try_latch(Latch latch) noexcept nogil:
    return spin_try(&latch.word) and keep(latch)


cdef bint latch(Latch latch) noexcept nogil:
    return (spin_try(&latch.word) or (not has_latch(latch) and spin_briefly(&latch.word))) and keep(latch)


cdef void upgrade() noexcept:
    unshare()
    lock()


cdef void enter_leaf(Latch leaf) noexcept:
    """Its holder may be caught in a pause of the world, as in `lock_slowly`."""
    cdef int attempt = 0
    while not spin_try(&leaf.word) and not spin_briefly(&leaf.word):
        if locks_object():
            back_off(attempt)
        else:
            with nogil:
                back_off(attempt)
        attempt += 1
    if CHECKED:
        held.leaf = &leaf.word


cdef void leave_leaf(Latch leaf) noexcept:
    if CHECKED:
        held.leaf = NULL
    spin_release(&leaf.word)


cdef void stand_back(double seconds) noexcept nogil:
    if seconds:
        usleep(<unsigned>(seconds * 1e6))
    else:
        for _ in range(4):
            spin_pause()


cdef bint was_made_here(Latch record) noexcept nogil:
    return counts_cheaply(<PyObject *>record)


cdef void make_immortal(object record) noexcept:
    stop_counting(record)


# ---- What an OS thread needs in order to wait ----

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
