# Part of engine.pyx: what CPython would do to every thread, done to the fibers that it cannot see. See c/walks.c.

from cpython.object cimport PyTypeObject

cdef extern from "native/c/native.h":
    ctypedef int (*Action)(Context *, void *) noexcept nogil
    enum: NUMBER_MASK, ESRCH
    bint context_is_running(Context *context)
    int python_frames(Context *context, PyObject **codes, int *offsets, int most)
    object python_top_frame(Context *context, tuple skipped)
    object python_handled(Context *context)
    void python_stop_world()
    void python_start_world()
    void tasks_learn(object newest)
    int tasks_list(Context *context, list found) except -1
    object tasks_running(Context *context, object loop)
    enum: ROOTS, BYTECODE, LOOP_VARIABLES, CALLEE_REGISTERS, TASK_OWNERS
    int remedies_withheld
    bint python_watch_locals(object local)
    int python_borrow_tool()
    void python_return_tool()
    bint python_is_instrumented(object code)
    int PyCode_Addr2Line(PyCodeObject *code, int offset)
    void *PyEval_GetFrame()
    unsigned PyType_ClearCache()
    void roots_install(PyTypeObject *kind, size_t offset)

cdef enum:
    MOST_FRAMES = 200
    LOOKS = 3

cdef dict broadcasts = {}  # setter -> (epoch, value)


cdef list all_fibers():
    return host.fibers() if host is not None else []  # the hooks go in before the first runtime starts


cdef Context *switched_out(Fiber fiber) noexcept:
    """Its context, if it is a green thread that has started and is not running. Hold the guard or the GIL."""
    cdef Context *context = <Context *>fiber.context
    return context if context != NULL and context.ident and not context_is_running(context) else NULL


# ---- One thread, by its identity ----

cdef Fiber find(uintptr_t ident, uint64_t number):
    cdef Fiber fiber
    for fiber in all_fibers():
        if fiber.identity and (fiber.identity == ident if ident else fiber.number & NUMBER_MASK == number):
            return fiber
    return None


cdef int act_on(uintptr_t ident, uint64_t number, Action action, void *argument) noexcept with gil:
    cdef Fiber fiber = find(ident, number)
    cdef int result = ESRCH
    guard.lock()
    if fiber is not None and fiber.context != NULL:
        result = action(<Context *>fiber.context, argument)
    guard.unlock()
    return result


cdef int raise_in(unsigned long ident, PyObject *kind) noexcept:
    """As on an OS thread, this does not end a wait. The thread of a forked child is left to CPython."""
    cdef Fiber fiber = find(ident, 0)
    if fiber is None:
        return False
    error = <object>kind if kind else None
    guard.lock()
    cdef Context *context = <Context *>fiber.context
    cdef bint runs = context != NULL and context_is_running(context)
    cdef bint found = context != NULL and not (runs and context.last.tid == 0)
    if found:
        fiber.async_error, error = error, fiber.async_error
        if runs and kind:
            context.last.raising = True
            carrier_interrupt(context.last)
    guard.unlock()
    return found


# ---- Every thread ----

cdef show_roots():
    cdef Fiber sample = Fiber()
    roots_install(<PyTypeObject *>Fiber, <char *>&sample.context - <char *><PyObject *>sample)


cdef object frames_of(Fiber fiber):
    cdef PyObject *codes[MOST_FRAMES]
    cdef int offsets[MOST_FRAMES]
    guard.lock()
    cdef Context *context = switched_out(fiber)
    cdef int count = python_frames(context, codes, offsets, MOST_FRAMES) if context else -1
    guard.unlock()
    frames = []
    for index in range(count):
        frames.append((<object>codes[index], PyCode_Addr2Line(<PyCodeObject *>codes[index], offsets[index])))
        Py_DECREF(<object>codes[index])
    return None if count < 0 else frames


cdef dict look_at_all(look_at_running, tuple skipped):
    """A thread that starts to run between CPython's look and ours takes another look."""
    cdef Fiber fiber
    cdef Context *context
    cdef dict found = {}
    cdef list missed, unseen = all_fibers()
    for _ in range(LOOKS):
        found = look_at_running() | found
        missed = []
        for fiber in unseen:
            value = None
            guard.lock()
            context = switched_out(fiber)
            if context:
                value = python_handled(context) if skipped is None else python_top_frame(context, skipped)
            guard.unlock()
            if context and skipped is None:
                found[fiber.identity] = value if sys.version_info >= (3, 12) else as_triple(value)
            elif value is not None:
                found[fiber.identity] = value
            elif not context and fiber.identity and fiber.context != NULL and fiber.identity not in found:
                missed.append(fiber)
        unseen = missed
        if not unseen:
            break
    return found


cdef tuple as_triple(error):
    return (None, None, None) if error is None else (type(error), error, error.__traceback__)


def clear_type_cache():
    """Stands in for `sys._clear_internal_caches`, where each OS thread has its own copy of the bytecode.

    That would also free the copies of carriers that have ended, in which threads may still be waiting.
    """
    PyType_ClearCache()


def current_frames(plain, tuple skipped):
    return look_at_all(plain, skipped)


def current_exceptions(plain):
    return look_at_all(plain, None)


# ---- asyncio's tasks. Running fibers are read too, since one might be switched out before CPython looked. ----

def learn_tasks(newest):
    tasks_learn(newest)


cdef Context *started(Fiber fiber) noexcept:
    """Its context, if it is a green thread that has started. The world is stopped."""
    cdef Context *context = <Context *>fiber.context
    return context if context != NULL and context.ident else NULL


def all_tasks(plain, running_loop, /, loop=None):
    if loop is None or loop is running_loop():
        return plain(loop)
    fibers, candidates = all_fibers(), []
    python_stop_world()
    try:
        for fiber in fibers:
            if started(fiber):
                tasks_list(started(fiber), candidates)
    finally:
        python_start_world()
    return plain(loop) | {task for task in candidates if task.get_loop() is loop and not task.done()}


def current_task(plain, running_loop, /, loop=None):
    if loop is None or loop is running_loop():
        return plain(loop)
    fibers, task = all_fibers(), None
    python_stop_world()
    try:
        for fiber in fibers:
            if task is None and started(fiber):
                task = tasks_running(started(fiber), loop)
    finally:
        python_start_world()
    return plain(loop) if task is None else task


# ---- What was done to all threads while one was away ----

cdef void catch_up(long epoch) noexcept:
    for setter, (when, value) in list(broadcasts.items()):
        if when > epoch:
            setter(value)
    if sys.version_info >= (3, 12):
        frame = <object>PyEval_GetFrame() if PyEval_GetFrame() else None  # sys._getframe may give 3.15's sentinel
        while frame is not None:
            if not python_is_instrumented(frame.f_code):
                instrument(frame.f_code)
            frame = frame.f_back


cdef instrument(code):
    # No public call brings a code object up to date, but a change to its local events does.
    monitoring = sys.monitoring
    tool = python_borrow_tool()
    try:
        events = monitoring.get_local_events(tool, code)
        monitoring.set_local_events(tool, code, events ^ monitoring.events.STOP_ITERATION)
        monitoring.set_local_events(tool, code, events)
    finally:
        python_return_tool()


# ---- For the tests ----

def withhold(*remedies):
    """Do without these from now on, to show what goes wrong. The process is not safe afterwards."""
    global remedies_withheld
    bits = {"roots": ROOTS, "bytecode": BYTECODE, "loop variables": LOOP_VARIABLES, "task owners": TASK_OWNERS}
    bits["callee registers"] = CALLEE_REGISTERS
    remedies_withheld = sum([bits[remedy] for remedy in remedies])
