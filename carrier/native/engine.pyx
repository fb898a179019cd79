"""The native engine: real stacks, pthreads and signals. The mechanisms are in c/; this joins them to `Engine`."""

cimport cython
from cpython.ref cimport Py_DECREF, Py_INCREF, PyObject
from libc.errno cimport errno
from libc.stdint cimport uint32_t, uint64_t, uintptr_t

from ..base cimport guard
from ..base.engine cimport Engine, Fiber, Host, OsThread

import _thread
import gc
import os
import sys

from ..base.frames import ROOT
from .probe import run as run_probe

cdef extern from "native/c/native.h" nogil:
    ctypedef struct Carrier
    ctypedef struct Slab
    ctypedef struct PyCodeObject
    ctypedef struct Extras
    ctypedef struct Heritage:
        uint64_t blocked
        uint32_t float_control
    ctypedef struct Hook:
        const char *name
        void *replacement
    ctypedef struct Context:
        PyObject *fiber
        Carrier *last
        uintptr_t ident
    ctypedef struct Carrier:
        Context *current
        Context idle
        Context *dead
        Carrier *next_to_wake
        int tid, raising, shared, freeing
        unsigned gil_steps
    ctypedef struct Callbacks:
        void (*carry)(PyObject *) noexcept
        int (*safe_point)(PyObject *, int) except -1
        int (*raise_in)(unsigned long, PyObject *) noexcept
        int (*act_on)(uintptr_t, uint64_t, int (*)(Context *, void *) noexcept nogil, void *) noexcept
        int (*dedicate)(PyObject *, PyObject *) noexcept
        PyObject *(*name_of)(PyObject *) noexcept
        double (*sampled_time)(PyObject *) noexcept
        int (*signal_waker)(PyObject *) noexcept
    enum: MISPLACED, NO_SAFE_POINT, STAYS_IN_OLD_BYTECODE
    PyObject *probe_function
    const Hook **INTERPOSED
    ctypedef unsigned long pthread_t
    Callbacks callbacks
    long python_epoch
    const size_t python_smallest_stack
    int SIGRTMIN, SIGRTMAX

    int cache_reserve(size_t size)
    void cache_return_stacks()
    Slab *slab_map(size_t size)
    void slab_add(Slab *slab)
    long stacks_in_use()
    Slab *slab_map_warm()
    void slab_add_warm(Slab *slab)
    long stacks_on_death_row()
    int stacks_in_surplus(long keep)
    Slab *slab_condemn(long keep)
    int slab_scrub(Slab *slab)
    long stacks_guard_limit()
    bint trim_has_work()
    void trim_claim()
    bint trim_claimed()
    void context_switch(Context *to)
    Extras *context_bury(Context *context)
    void extras_free(Extras *extras)
    Heritage heritage_of_caller()
    uintptr_t cache_take_ident()
    char *idents_map()
    void idents_add(char *block)
    void mask_adopt(uint64_t blocked)
    void mask_idle()
    void children_before_fork()
    void children_release()
    bint greenlets_host(void *inside)
    void libpq_host(void *inside, void *plain, PyObject *replacement, PyObject *idents)
    void *holding_address(Carrier *carrier, bint is_in_a_call)
    const char *library_at(void *address)
    void safe_point_summon(Carrier *carrier)
    void safe_point_to_raise()
    Carrier *here()
    int signals_install(int preempt, int wake)
    void signals_restore()
    int signal_is_free(int number)
    Carrier *carrier_launch(PyObject *owner)
    void carrier_join(Carrier *carrier, PyObject *owner)
    void carriers_forget()
    int carriers_self_check()
    void carrier_interrupt(Carrier *carrier)
    void carrier_park()
    void carrier_wake(Carrier *carrier)
    double carrier_cpu_time(Carrier *carrier)
    int monitor_launch(pthread_t *thread, void *(*loop)(void *) noexcept nogil, void *argument)
    int pthread_join(pthread_t thread, void **result)
    int pthread_atfork(void (*before)() noexcept nogil, void *parent, void (*child)() noexcept nogil)
    int hooks_install()
    int image_redirect(const void *inside, const Hook *hooks)
    void trust_loaded_images(const char *own, const char *standard)
    void foreign_prepare()
    int foreign_frames(Carrier *carrier)
    void overflow_install()
    int python_resume(Carrier *carrier)
    long python_epoch_left(Carrier *carrier)
    void python_adopt_variables(PyObject *variables)
    void python_clear_thread()
    int python_layout_matches()
    void python_reserve_thread_states()
    int python_pins_thread(Carrier *carrier)
    bint python_locks_object(Carrier *carrier)
    bint python_is_collecting()
    bint python_has_deferred_frees(Carrier *carrier)
    void python_run_deferred_frees()
    int python_activity(Carrier *carrier)

cdef extern from "native/c/native.h":
    size_t PyThread_get_stacksize()
    Context *context_create(PyObject *fiber, size_t stack_size, uint64_t number, uintptr_t ident, Heritage heritage,
                            void (*entry)() noexcept)

cdef Host host
cdef Context *collector  # the context that began the latest collection
cdef Carrier *to_wake  # a list, under the guard

include "services.pxi"
include "walks.pxi"


# ---- Called from C ----

cdef void carry(PyObject *owner) noexcept:
    (<OsThread>owner).carrier = here()
    host.carry(<OsThread>owner)
    guard.set_running(None)


cdef int safe_point(PyObject *owner, int may_raise) except -1:
    if may_raise:
        return host.safe_point(<OsThread>owner, True)
    try:
        return host.safe_point(<OsThread>owner, False)
    except BaseException as error:  # such as RecursionError, which cannot be raised here
        fiber = <Fiber>guard.running()
        guard.lock()
        replaced = fiber.async_error
        fiber.async_error = error
        guard.unlock()
        del replaced
        return True


cdef int dedicate(PyObject *owner, PyObject *pinned) noexcept nogil:
    if host.has_one_carrier():
        return False
    (<OsThread>owner).dedicated = True
    if pinned:
        (<Fiber>pinned).pinned = True
    return True


cdef PyObject *name_of(PyObject *fiber) noexcept nogil:
    return <PyObject *>(<Fiber>fiber).name


cdef double sampled_time(PyObject *fiber) noexcept nogil:
    return (<Fiber>fiber).cpu_time


cdef int signal_waker(PyObject *fiber) noexcept nogil:
    return (<Fiber>fiber).signal_waker


cdef void *watch(void *unused) noexcept nogil:
    while host.watch():
        pass
    return NULL


# ---- The switch ----

cdef Context *context_of(Fiber fiber) noexcept:
    """Where to switch to. The engine owns a reference to a fiber from its first run until its burial."""
    if fiber.context == NULL:
        Py_INCREF(fiber)
        fiber.context = context_create(
            <PyObject *>fiber, fiber.stack_size, fiber.number, fiber.identity,
            Heritage(fiber.blocked_signals, fiber.float_control), fiber_main,
        )
    guard.set_running(fiber)
    return <Context *>fiber.context


cdef inline void arrive() noexcept:
    """The first thing after every switch: carry out the last will of the fiber that left, and release the guard."""
    cdef Carrier *carrier = here()
    cdef PyObject *dead = NULL
    cdef PyObject *fiber = carrier.current.fiber
    cdef Extras *remains = NULL
    if carrier.dead:
        dead = carrier.dead.fiber
        (<Fiber>dead).context = NULL
        remains = context_bury(carrier.dead)
        carrier.dead = NULL
    guard.unlock()
    if python_resume(carrier):
        catch_up(python_epoch_left(carrier))
    if dead:
        if remains:
            extras_free(remains)
        Py_DECREF(<object>dead)
    if fiber and (<Fiber>fiber).async_error is not None:
        safe_point_to_raise()


cdef Context *live(Fiber fiber) noexcept:
    if fiber.variables is not None:
        python_adopt_variables(<PyObject *>fiber.variables)
        fiber.variables = None
    return context_of(host.begin(fiber))


cdef void fiber_main() noexcept:
    # This frame is never unwound, so it holds no reference.
    arrive()
    cdef Context *following = live(<Fiber>here().current.fiber)
    here().dead = here().current
    context_switch(following)


cdef void unlock_and_wake() noexcept nogil:
    # A woken carrier may take this one's core, so it is signalled only once the guard is free.
    global to_wake
    cdef Carrier *carrier = to_wake
    cdef Carrier *following
    to_wake = NULL
    guard.unlock_hook = NULL
    guard.unlock()
    while carrier:
        following = carrier.next_to_wake
        carrier_wake(carrier)
        carrier = following


def note_collector(phase, info):
    """A fiber that was switched out while collecting would keep every other thread from collecting."""
    global collector
    if phase == "start":
        collector = here().current if here() != NULL else NULL


cdef inline bint collects(Carrier *carrier) noexcept:
    return carrier.current == collector and python_is_collecting()


cdef tuple free_signals():
    free = [number for number in range(SIGRTMIN + 8, SIGRTMAX) if signal_is_free(number)]
    if len(free) < 2:
        raise RuntimeError("no two real-time signals are free: choose a pair with signals=(preempt, wake)")
    return free[0], free[1]


cdef object no_thread(int error):
    return RuntimeError(f"cannot start another OS thread: {os.strerror(error)}")


@cython.final
cdef class NativeEngine(Engine):
    """There is one in a process. Making it installs the hooks and checks them, or raises RuntimeError."""

    cdef pthread_t monitor

    def __init__(self):
        global probe_function
        cdef int verdict
        self.name = "native"
        callbacks.carry = carry
        callbacks.safe_point = safe_point
        callbacks.raise_in = raise_in
        callbacks.act_on = act_on
        callbacks.dedicate = dedicate
        callbacks.name_of = name_of
        callbacks.sampled_time = sampled_time
        callbacks.signal_waker = signal_waker
        if not python_layout_matches() or not python_watch_locals(_thread._local()):
            raise NotImplementedError("it was compiled for another release of CPython: install Treadle from source")
        standard = [path for path in sys.path if os.path.basename(path) == "lib-dynload"] or ["lib-dynload"]
        trust_loaded_images(os.fsencode(ROOT + "/"), os.fsencode(standard[0] + "/"))
        foreign_prepare()
        if not hooks_install():
            raise NotImplementedError("this interpreter's thread identity cannot be redirected")
        python_reserve_thread_states()
        probe = run_probe
        probe_function = <PyObject *>probe
        with nogil:
            verdict = carriers_self_check()
        if verdict < 0:
            raise no_thread(errno)
        if verdict == MISPLACED:
            raise NotImplementedError("a carrier's thread state and TLS cannot be placed where migration needs them")
        if verdict == NO_SAFE_POINT:
            raise NotImplementedError("this interpreter does not answer an interrupt as it is expected to")
        if verdict == STAYS_IN_OLD_BYTECODE:
            raise NotImplementedError("a thread that changes carriers would stay in the old one's copy of the bytecode")
        show_roots()
        overflow_install()
        pthread_atfork(children_before_fork, NULL, carriers_forget)
        gc.callbacks.insert(0, note_collector)

    def start(self, Host new_host, signals):
        global host
        host = new_host
        signals = signals or free_signals()
        if signals_install(signals[0], signals[1]):
            signals_restore()
            raise ValueError(f"signals: {signals} cannot be handled")
        self.signals = signals

    def stop(self):
        signals_restore()
        children_release()

    def describe(self):
        limit = stacks_guard_limit()
        preempt, wake = free_signals()
        return {
            "signals": f"SIGRTMIN+{preempt - SIGRTMIN} preempts, SIGRTMIN+{wake - SIGRTMIN} wakes",
            "stack guards": "every stack" if limit < 0 else f"the first {limit:,} stacks; a canary on the rest",
        }

    def launch(self, OsThread os_thread):
        if carrier_launch(<PyObject *>os_thread) == NULL:
            raise no_thread(errno)
        Py_INCREF(os_thread)  # a carrier is never freed, and points at it

    def join(self, OsThread os_thread):
        if os_thread.carrier == NULL:  # its launch failed
            return
        with nogil:
            carrier_join(<Carrier *>os_thread.carrier, <PyObject *>os_thread)

    def launch_monitor(self):
        error = monitor_launch(&self.monitor, watch, NULL)
        if error:
            raise no_thread(error)

    def join_monitor(self):
        with nogil:
            pthread_join(self.monitor, NULL)

    cpdef park(self, OsThread os_thread):
        with nogil:
            carrier_park()

    cdef void idle(self) noexcept:
        mask_idle()

    cdef void wake(self, OsThread os_thread) noexcept nogil:
        global to_wake
        assert guard.is_held()
        (<Carrier *>os_thread.carrier).next_to_wake = to_wake
        to_wake = <Carrier *>os_thread.carrier
        guard.unlock_hook = unlock_and_wake

    cdef void interrupt(self, OsThread os_thread) noexcept nogil:
        assert guard.is_held()
        carrier_interrupt(<Carrier *>os_thread.carrier)

    cdef void summon(self, OsThread os_thread) noexcept nogil:
        assert guard.is_held()
        safe_point_summon(<Carrier *>os_thread.carrier)

    cdef int activity(self, OsThread os_thread) noexcept nogil:
        assert guard.is_held()
        return python_activity(<Carrier *>os_thread.carrier)

    cdef unsigned gil_steps(self, OsThread os_thread) noexcept nogil:
        return (<Carrier *>os_thread.carrier).gil_steps

    cdef size_t held_at(self, OsThread os_thread, bint is_in_a_call) noexcept:
        assert guard.is_held()
        return <size_t>holding_address(<Carrier *>os_thread.carrier, is_in_a_call)

    def library_at(self, size_t address):
        cdef const char *path
        with nogil:
            path = library_at(<void *>address)
        return os.fsdecode(path) if path else None

    cdef bint has_deferred_frees(self, OsThread os_thread) noexcept nogil:
        assert guard.is_held()
        return python_has_deferred_frees(<Carrier *>os_thread.carrier)

    cdef bint is_freeing(self, OsThread os_thread) noexcept nogil:
        return (<Carrier *>os_thread.carrier).freeing

    cdef void run_deferred_frees(self) noexcept:
        python_run_deferred_frees()

    cdef double cpu_time(self, OsThread os_thread) noexcept nogil:
        return carrier_cpu_time(<Carrier *>os_thread.carrier)

    cdef void inherit(self, Fiber fiber) noexcept:
        assert guard.is_held_or_shared()
        cdef Heritage heritage = heritage_of_caller()
        fiber.blocked_signals = heritage.blocked
        fiber.float_control = heritage.float_control

    cpdef bint reserve(self, Fiber fiber) noexcept:
        assert guard.is_held_or_shared()
        fiber.stack_size = max(<size_t>fiber.stack_size, python_smallest_stack)
        fiber.identity = fiber.identity or cache_take_ident()
        return fiber.identity and cache_reserve(fiber.stack_size)

    cdef void return_stacks(self) noexcept:
        assert guard.is_held()
        cache_return_stacks()

    def grow(self, Fiber fiber):
        cdef char *block = NULL if fiber.identity else idents_map()
        if block:
            guard.lock()
            idents_add(block)
            guard.unlock()
            return
        cdef Slab *slab = slab_map(fiber.stack_size) if fiber.identity else NULL
        if slab == NULL:
            raise MemoryError(
                f"no address space or mappings left for another stack of {fiber.stack_size:,} bytes: "
                "run fewer threads at once, or lower stack_size"
            )
        guard.lock()
        slab_add(slab)
        guard.unlock()

    def adopt(self, OsThread os_thread, Fiber idle_task):
        idle_task.context = &here().idle
        if idle_task.number > 0:  # it is a bound thread
            mask_adopt(idle_task.blocked_signals)
        else:
            here().shared = True
        guard.set_running(idle_task)

    cpdef void switch(self, Fiber target) noexcept:
        assert guard.is_held_or_shared()
        context_switch(context_of(target))
        arrive()

    cpdef bint can_leave(self) noexcept:
        assert guard.is_held_or_shared()
        cdef Carrier *carrier = here()
        if not carrier.tid or not carrier.current.fiber or collects(carrier):  # it has no id in a forked child
            return False
        return not (<Fiber>carrier.current.fiber).pinned and not foreign_frames(carrier) and not python_pins_thread(carrier)

    cpdef bint can_preempt(self) noexcept:
        return not python_locks_object(here()) and self.can_leave()

    def is_collecting(self):
        return collects(here())

    cpdef void clear(self) noexcept:
        python_clear_thread()

    def frames_of(self, Fiber fiber):
        return frames_of(fiber)

    def broadcast(self, setter, value):
        global python_epoch
        broadcasts[setter] = (python_epoch + 1, value)
        python_epoch += 1

    cdef long death_row(self) noexcept nogil:
        return stacks_on_death_row()

    cdef bint has_surplus(self, long keep) noexcept nogil:
        return stacks_in_surplus(keep)

    cdef bint reap(self, long keep) noexcept nogil:
        guard.lock_from_monitor()
        cdef Slab *slab = slab_condemn(keep)
        guard.unlock()
        if slab and slab_scrub(slab):
            guard.lock_from_monitor()
            slab_add(slab)
            guard.unlock()
        return slab != NULL

    cdef bint has_untrimmed(self) noexcept nogil:
        return trim_has_work()

    cdef bint trim(self) noexcept nogil:
        guard.lock_from_monitor()
        trim_claim()
        guard.unlock()
        return trim_claimed()

    cdef long stacks_in_use(self) noexcept nogil:
        return stacks_in_use()

    cdef bint stock_up(self) noexcept nogil:
        cdef Slab *slab = slab_map_warm()
        if slab:
            guard.lock_from_monitor()
            slab_add_warm(slab)
            guard.unlock()
        return slab != NULL
