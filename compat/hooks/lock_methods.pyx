"""New entries in the method tables of `_thread.lock` and `_thread.RLock`, so that every such lock parks a green thread.

The original functions take and release a lock, and these supply the waiting. Only `try_mutex` knows how one is laid out.
"""

cimport cython
from cpython.ref cimport PyObject

from ...carrier.base cimport guard
from ...runtime.core.codes cimport NEVER
from ...runtime.core.task cimport Task
from ...runtime.sched cimport waiting
from ...sync cimport parking_lot
from ...sync.parking_lot cimport ParkingLot

import _imp
import _thread
import os
import sys
from weakref import WeakSet

from ...sync.parking_lot import PARKING_LOT as _PARKING_LOT

cdef extern from *:
    """
    /* Every calling convention passes `self` and at most three more words, in registers. */
    typedef PyObject *(*Entry)(PyObject *, void *, void *, void *);
    typedef struct { Entry call; int flags; } Method;

    static PyMethodDef *definition_of(PyObject *descriptor) { return ((PyMethodDescrObject *)descriptor)->d_method; }

    static Method method_of(PyObject *descriptor) {
        PyMethodDef *definition = definition_of(descriptor);
        return (Method){(Entry)(void (*)(void))definition->ml_meth, definition->ml_flags};
    }

    /* The tables are shared with subinterpreters, where no object of this interpreter's may be touched. */
    static struct { Entry original, replacement; } swaps[10];
    static PyInterpreterState *own_interpreter;
    #define EACH(X) X(0) X(1) X(2) X(3) X(4) X(5) X(6) X(7) X(8) X(9)
    #define DEFINE_ENTRY(n) static PyObject *entry_##n(PyObject *lock, void *a, void *b, void *c) { \\
        return (PyInterpreterState_Get() == own_interpreter ? swaps[n].replacement : swaps[n].original)(lock, a, b, c); }
    #define NAME_ENTRY(n) entry_##n,
    EACH(DEFINE_ENTRY)

    static Entry entry_for(Entry original, Entry replacement) {
        static const Entry entries[] = {EACH(NAME_ENTRY)};
        static int used;
        own_interpreter = PyInterpreterState_Get();
        swaps[used].original = original;
        swaps[used].replacement = replacement;
        return entries[used++];
    }

    static void redirect(PyObject *descriptor, Entry entry) {
        __atomic_store_n(&definition_of(descriptor)->ml_meth, (PyCFunction)(void (*)(void))entry, __ATOMIC_RELEASE);
    }

    /* From 3.13 a plain lock is a PyMutex and no more. CPython has no public way to try one. */
    #if PY_MINOR_VERSION >= 13
    static int try_mutex(PyObject *lock) { return !(__atomic_fetch_or(&((PyMutex *)(lock + 1))->_bits, 1, __ATOMIC_SEQ_CST) & 1); }
    #else
    static int try_mutex(PyObject *lock) { return (void)lock, 0; }
    #endif

    /* A waiter lists itself and then tries the lock; a releaser frees the lock and then looks for waiters. */
    static void keep_order(void) {
    #if defined(Py_GIL_DISABLED) && !defined(__x86_64__)
        __atomic_thread_fence(__ATOMIC_SEQ_CST);
    #endif
    }
    """
    ctypedef object (*Entry)(object, void *, void *, void *)
    ctypedef struct Method:
        Entry call
        int flags
    Method method_of(object descriptor)
    Entry entry_for(Entry original, Entry replacement)
    void redirect(object descriptor, Entry entry)
    void keep_order()
    bint try_mutex(object lock)
    PyObject *Py_False
    enum: METH_VARARGS, METH_FASTCALL, METH_O

cdef ParkingLot PARKING_LOT = _PARKING_LOT
cdef tuple WITHOUT_WAITING = (False,)
cdef object TIMEOUT_MAX = _thread.TIMEOUT_MAX

silent = WeakSet()  # locks that the interpreter releases without calling a method, which no parked thread would hear


@cython.final
cdef class Kind:
    """The original methods of one type of lock."""

    cdef Method acquire, enter, release, exit, release_save, acquire_restore
    cdef object is_owned
    cdef bint is_mutex

    cdef bint take(self, lock) except -1:
        cdef PyObject *no = Py_False
        if self.is_mutex:
            return try_mutex(lock)
        if self.acquire.flags & METH_FASTCALL:
            return self.acquire.call(lock, &no, <void *>1, NULL) is True
        return self.acquire.call(lock, <void *>WITHOUT_WAITING, NULL, NULL) is True

    def __call__(self, lock):
        keep_order()
        return self.take(lock)


cdef Kind PLAIN = Kind(), RECURSIVE = Kind()
cdef object plain_type = None  # once its methods have been replaced
cdef Method plain_locked


# ---- Acquiring ----

cdef object acquire(Kind kind, Method *method, lock, void *a, void *b, void *c):
    cdef Task task = guard.running()
    cdef double deadline
    if task is not None and task.parker is None:
        deadline = deadline_of(method.flags, a, b, c)
        if deadline:
            if PARKING_LOT.heirs == 0 and kind.take(lock):
                return True
            if can_park(task, kind, lock):
                return PARKING_LOT.acquire(task, lock, kind, deadline)
    return method.call(lock, a, b, c)


cdef bint can_park(Task task, Kind kind, lock) except -1:
    if task.carrier.engine.name != "native":  # only there is each green thread an owner of its own
        return False
    if kind is RECURSIVE:
        return not kind.is_owned(lock)
    return sys.version_info >= (3, 13) or lock not in silent


cdef double deadline_of(int flags, void *a, void *b, void *c) except -1:
    """For these arguments of `acquire`. 0 leaves the call to the original: it will not wait, or it will raise."""
    cdef PyObject **vector = <PyObject **>a
    cdef Py_ssize_t count = <Py_ssize_t>b
    cdef tuple args
    if flags & METH_FASTCALL:
        if count == 0 and c == NULL:
            return NEVER
        args = tuple([<object>vector[index] for index in range(count)])
        keywords = {name: <object>vector[count + index] for index, name in enumerate(<object>c)} if c else None
    elif flags & METH_VARARGS:
        args = <tuple>a
        keywords = <object>b if b else None
    else:
        return NEVER
    if not keywords and (not args or args[0] is False):
        return 0 if args else NEVER
    try:
        return deadline_for(*args, **(keywords or {}))
    except (TypeError, OverflowError):
        return 0


def deadline_for(blocking=True, timeout=-1):
    if not blocking or (sys.version_info < (3, 12) and not hasattr(blocking, "__index__")):
        return 0
    if not isinstance(timeout, float) and not hasattr(timeout, "__index__") and sys.version_info < (3, 15):
        return 0
    cdef double seconds = timeout
    if seconds == -1:
        return NEVER
    return guard.now() + seconds if 0 < seconds <= TIMEOUT_MAX else 0


cdef object restore(lock, void *a, void *b, void *c):
    """`RLock._acquire_restore((count, owner))`. For its own owner, that is `count` acquisitions."""
    cdef Method *method = &RECURSIVE.acquire_restore
    args = (<object>a,) if method.flags & METH_O else <object>a if method.flags & METH_VARARGS else ()
    state = args[0] if len(args) == 1 else None
    if not waiting.is_green() or type(state) is not tuple or state[1:] != (_thread.get_ident(),):
        return method.call(lock, a, b, c)
    if not RECURSIVE.take(lock):
        if not can_park(guard.running(), RECURSIVE, lock):
            return method.call(lock, a, b, c)
        PARKING_LOT.acquire(guard.running(), lock, RECURSIVE, NEVER)
    for _ in range(1, state[0]):
        RECURSIVE.take(lock)


# ---- Releasing ----

cdef object release(Kind kind, Method *method, lock, void *a, void *b, void *c):
    result = method.call(lock, a, b, c)
    keep_order()
    if PARKING_LOT.count == 0:
        return result
    cdef size_t bucket = <size_t><void *>lock % parking_lot.BUCKETS
    if PARKING_LOT.buckets[bucket] is not None and not (kind is RECURSIVE and kind.is_owned(lock)):
        PARKING_LOT.released(lock, bucket)
    return result


# ---- For compiled code that has a `threading.Lock`, and no use for a method call ----

cdef bint is_plain(lock) noexcept:
    return type(lock) is plain_type


cdef bint take_if_free(lock) except -1:
    return PARKING_LOT.heirs == 0 and PLAIN.take(lock)


cdef int take(lock) except -1:
    return take_if_free(lock) or lock.acquire()


cdef bint is_locked(lock) except -1:
    return plain_locked.call(lock, NULL, NULL, NULL) is True


cdef int free(lock) except -1:
    release(PLAIN, &PLAIN.release, lock, NULL, NULL, NULL)


# ---- The entries. A C function has no closure, so each says which original it stands for. ----

cdef object plain_acquire(lock, void *a, void *b, void *c):
    return acquire(PLAIN, &PLAIN.acquire, lock, a, b, c)

cdef object plain_enter(lock, void *a, void *b, void *c):
    return acquire(PLAIN, &PLAIN.enter, lock, a, b, c)

cdef object plain_release(lock, void *a, void *b, void *c):
    return release(PLAIN, &PLAIN.release, lock, a, b, c)

cdef object plain_exit(lock, void *a, void *b, void *c):
    return release(PLAIN, &PLAIN.exit, lock, a, b, c)

cdef object recursive_acquire(lock, void *a, void *b, void *c):
    return acquire(RECURSIVE, &RECURSIVE.acquire, lock, a, b, c)

cdef object recursive_enter(lock, void *a, void *b, void *c):
    return acquire(RECURSIVE, &RECURSIVE.enter, lock, a, b, c)

cdef object recursive_release(lock, void *a, void *b, void *c):
    return release(RECURSIVE, &RECURSIVE.release, lock, a, b, c)

cdef object recursive_exit(lock, void *a, void *b, void *c):
    return release(RECURSIVE, &RECURSIVE.exit, lock, a, b, c)

cdef object recursive_release_save(lock, void *a, void *b, void *c):
    return release(RECURSIVE, &RECURSIVE.release_save, lock, a, b, c)


cdef swap(type owner, str names, Method *original, Entry replacement):
    descriptors = [vars(owner)[name] for name in names.split() if name in vars(owner)]
    original[0] = method_of(descriptors[0])
    cdef Entry entry = entry_for(original.call, replacement)
    for descriptor in descriptors:
        redirect(descriptor, entry)


cdef bint is_mutex(type kind) except -1:
    if sys.version_info < (3, 13) or not object.__basicsize__ < kind.__basicsize__ <= object.__basicsize__ + 8:
        return False
    lock = kind()
    return try_mutex(lock) and lock.locked() and not try_mutex(lock) and not lock.release() and try_mutex(lock)


def install():
    """Call this once. It leaves alone locks that another library, such as gevent, has put in the place of these."""
    global plain_type, plain_locked
    plain, recursive = _thread.LockType, _thread.RLock
    if any(type(getattr(kind, "acquire", None)) is not type(str.join) for kind in (plain, recursive)):
        return
    PLAIN.is_mutex = is_mutex(plain)
    RECURSIVE.is_owned = recursive._is_owned
    swap(plain, "release release_lock", &PLAIN.release, plain_release)
    swap(plain, "__exit__", &PLAIN.exit, plain_exit)
    swap(plain, "acquire acquire_lock", &PLAIN.acquire, plain_acquire)
    swap(plain, "__enter__", &PLAIN.enter, plain_enter)
    swap(recursive, "release", &RECURSIVE.release, recursive_release)
    swap(recursive, "__exit__", &RECURSIVE.exit, recursive_exit)
    swap(recursive, "_release_save", &RECURSIVE.release_save, recursive_release_save)
    swap(recursive, "acquire", &RECURSIVE.acquire, recursive_acquire)
    swap(recursive, "__enter__", &RECURSIVE.enter, recursive_enter)
    swap(recursive, "_acquire_restore", &RECURSIVE.acquire_restore, restore)
    plain_type, plain_locked = plain, method_of(plain.locked)
    _imp.acquire_lock, _imp.release_lock = acquire_import_lock, release_import_lock
    os.register_at_fork(after_in_child=gate._at_fork_reinit)


# ---- The import lock cannot park anyone, so green threads queue for it at a lock that can. ----
# These are compiled so that no signal handler's exception can fall between the two locks.

cdef object gate = _thread.RLock()
cdef object acquire_imports = _imp.acquire_lock, release_imports = _imp.release_lock


def acquire_import_lock():
    if waiting.is_green():
        gate.acquire()
    acquire_imports()


def release_import_lock():
    release_imports()
    if gate._is_owned():
        gate.release()
