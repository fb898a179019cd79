"""The native engine: real stacks, pthreads and signals. The mechanisms are in c/; this joins them to `Engine`."""

cimport cython
from cpython.ref cimport Py_DECREF, Py_INCREF, PyObject
from libc.errno cimport errno
from libc.stdint cimport uint64_t

from . cimport guard
from .engine cimport Engine, Fiber, Host, OsThread

import gc
import os
import sys

cdef extern from "c/native.h" nogil:
    ctypedef struct Carrier
    ctypedef struct Slab
    ctypedef struct PyCodeObject
    ctypedef struct Stack:
        pass
    ctypedef struct Context:
        PyObject *fiber
        Carrier *last
        Stack stack
    ctypedef struct Carrier:
        Context *current
        Context home
        Context *dead
        Carrier *next_to_wake
        int tid
    ctypedef struct Callbacks:
        void (*carry)(PyObject *) noexcept
        int (*safe_point)(PyObject *, int) except -1
        const char *(*name_of)(PyObject *) noexcept
    ctypedef unsigned long pthread_t
    Callbacks callbacks
    long python_epoch
    const size_t python_smallest_stack
    int SIGRTMIN, SIGRTMAX

    int stack_reserve(size_t size)
    void stack_give_back(Stack stack)
    Slab *slab_map(size_t size)
    void slab_add(Slab *slab)
    long stacks_on_death_row()
    int stacks_in_surplus(long keep)
    Slab *slab_condemn(long keep)
    int slab_scrub(Slab *slab)
    long stacks_guard_limit()
    void context_switch(Context *to)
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
    int pthread_atfork(void *before, void *parent, void (*child)() noexcept nogil)
    int hooks_install()
    void foreign_trust(const char *own, const char *standard)
    int foreign_frames(Carrier *carrier)
    void overflow_install()
    int python_resume(Carrier *carrier)
    int python_borrow_tool(int tool, bint borrowed)
    long python_epoch_left(Carrier *carrier)
    void python_adopt_variables(PyObject *variables)
    void python_clear_thread()
    int python_frames(Context *context, PyObject **codes, int *offsets, int most)
    int PyCode_Addr2Line(PyCodeObject *code, int offset)
    int python_layout_matches()
    int python_pins_thread(Carrier *carrier)
    bint python_is_collecting()
    bint python_has_litter(Carrier *carrier)
    void python_free_litter()
    int python_activity(Carrier *carrier)
    const char *PyUnicode_AsUTF8(PyObject *text)

cdef extern from "c/native.h":
    void *PyEval_GetFrame()
    Context *context_create(PyObject *fiber, size_t stack_size, uint64_t number, void (*entry)() noexcept)

cdef enum:
    MOST_FRAMES = 200

cdef Host host
cdef Context *collector  # the context that began the latest collection
cdef Carrier *to_wake  # a list, under the guard
cdef dict broadcasts = {}  # setter -> (epoch, value)


# ---- Called from C ----

cdef void carry(PyObject *owner) noexcept:
    (<OsThread>owner).carrier = here()
    host.carry(<OsThread>owner)
    guard.set_running(None)


cdef int safe_point(PyObject *owner, int may_raise) except -1:
    return host.safe_point(<OsThread>owner, may_raise)


cdef const char *name_of(PyObject *fiber) noexcept:
    if (<Fiber>fiber).name is None:
        return NULL
    return PyUnicode_AsUTF8(<PyObject *>(<Fiber>fiber).name)


cdef void *watch(void *unused) noexcept nogil:
    while host.watch():
        pass
    return NULL


# ---- The switch ----

cdef Context *context_of(Fiber fiber) noexcept:
    """Where to switch to. The engine owns a reference to a fiber from its first run until its burial."""
    if fiber.context == NULL:
        Py_INCREF(fiber)
        fiber.context = context_create(<PyObject *>fiber, fiber.stack_size, fiber.number, fiber_main)
    guard.set_running(fiber)
    return <Context *>fiber.context


cdef inline void arrive() noexcept:
    """The first thing after every switch: carry out the last will of the fiber that left, and release the guard."""
    cdef Carrier *carrier = here()
    cdef PyObject *dead = NULL
    if carrier.dead:
        dead = carrier.dead.fiber
        (<Fiber>dead).context = NULL
        stack_give_back(carrier.dead.stack)
        carrier.dead = NULL
    guard.unlock()
    if python_resume(carrier):
        catch_up(python_epoch_left(carrier))
    if dead:
        Py_DECREF(<object>dead)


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


cdef void catch_up(long epoch) noexcept:
    """CPython cannot see a fiber that is switched out, so what it did to all threads is done to this one now."""
    for setter, (when, value) in list(broadcasts.items()):
        if when > epoch:
            setter(value)
    if sys.version_info >= (3, 12):
        instrument_frames()


cdef void instrument_frames() noexcept:
    # No public call brings a code object up to date, but a change to its local events does.
    monitoring = sys.monitoring
    tool = 5
    while tool >= 0 and monitoring.get_tool(tool) is not None:
        tool -= 1
    borrowed = tool >= 0
    if not borrowed:
        tool = 5
    elif not python_borrow_tool(tool, True):
        monitoring.use_tool_id(tool, "treadle")
    frame = <object>PyEval_GetFrame() if PyEval_GetFrame() else None  # sys._getframe may give 3.15's sentinel
    while frame is not None:
        events = monitoring.get_local_events(tool, frame.f_code)
        monitoring.set_local_events(tool, frame.f_code, events ^ monitoring.events.STOP_ITERATION)
        monitoring.set_local_events(tool, frame.f_code, events)
        frame = frame.f_back
    if borrowed and not python_borrow_tool(tool, False):
        monitoring.free_tool_id(tool)


cdef void unlock_and_wake() noexcept nogil:
    # A woken carrier may take this one's core, so it is signalled only once the guard is free.
    global to_wake
    cdef Carrier *carrier = to_wake
    cdef Carrier *following
    to_wake = NULL
    guard.errand = NULL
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
        cdef int laid_out
        self.name = "native"
        callbacks.carry = carry
        callbacks.safe_point = safe_point
        callbacks.name_of = name_of
        if not python_layout_matches():
            raise NotImplementedError("it was compiled for another release of CPython: install Treadle from source")
        if not hooks_install():
            raise NotImplementedError("this interpreter's thread identity cannot be redirected")
        with nogil:
            laid_out = carriers_self_check()
        if laid_out < 0:
            raise no_thread(errno)
        if not laid_out:
            raise NotImplementedError("a carrier's thread state and TLS cannot be placed where migration needs them")
        standard = [path for path in sys.path if os.path.basename(path) == "lib-dynload"] or ["lib-dynload"]
        own = os.path.dirname(os.path.dirname(__file__))
        foreign_trust(os.fsencode(own + "/"), os.fsencode(standard[0] + "/"))
        overflow_install()
        pthread_atfork(NULL, NULL, carriers_forget)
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

    cdef void wake(self, OsThread os_thread) noexcept nogil:
        global to_wake
        (<Carrier *>os_thread.carrier).next_to_wake = to_wake
        to_wake = <Carrier *>os_thread.carrier
        guard.errand = unlock_and_wake

    cdef void interrupt(self, OsThread os_thread) noexcept nogil:
        carrier_interrupt(<Carrier *>os_thread.carrier)

    cdef int activity(self, OsThread os_thread) noexcept nogil:
        return python_activity(<Carrier *>os_thread.carrier)

    cdef bint has_litter(self, OsThread os_thread) noexcept nogil:
        return python_has_litter(<Carrier *>os_thread.carrier)

    cdef void free_litter(self) noexcept:
        python_free_litter()

    cdef double cpu_time(self, OsThread os_thread) noexcept nogil:
        return carrier_cpu_time(<Carrier *>os_thread.carrier)

    cpdef bint reserve(self, Fiber fiber) noexcept:
        fiber.stack_size = max(<size_t>fiber.stack_size, python_smallest_stack)
        return stack_reserve(fiber.stack_size)

    def grow(self, Fiber fiber):
        cdef Slab *slab = slab_map(fiber.stack_size)
        if slab == NULL:
            raise MemoryError(
                f"no address space or mappings left for another stack of {fiber.stack_size:,} bytes: "
                "run fewer threads at once, or lower stack_size"
            )
        guard.lock()
        slab_add(slab)
        guard.unlock()

    def adopt(self, OsThread os_thread, Fiber home):
        home.context = &here().home
        guard.set_running(home)

    cpdef void switch(self, Fiber target) noexcept:
        context_switch(context_of(target))
        arrive()

    cpdef bint can_leave(self) noexcept:
        cdef Carrier *carrier = here()
        if not carrier.tid or collects(carrier):  # it has no id in a forked child
            return False
        return not python_pins_thread(carrier) and not foreign_frames(carrier)

    def is_collecting(self):
        return collects(here())

    cpdef void clear(self) noexcept:
        python_clear_thread()

    def frames_of(self, Fiber fiber):
        cdef PyObject *codes[MOST_FRAMES]
        cdef int offsets[MOST_FRAMES]
        cdef int count = -1
        guard.lock()
        cdef Context *context = <Context *>fiber.context
        if context != NULL and context.fiber != NULL and context.last.current != context:
            count = python_frames(context, codes, offsets, MOST_FRAMES)
        guard.unlock()
        frames = []
        for index in range(count):
            frames.append((<object>codes[index], PyCode_Addr2Line(<PyCodeObject *>codes[index], offsets[index])))
            Py_DECREF(<object>codes[index])
        return None if count < 0 else frames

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
