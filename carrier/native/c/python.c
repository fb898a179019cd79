/* A carrier's thread state, and the part of it that a green thread takes along. cpython.h lists that part. */
#include "cpython.h"

const size_t python_state_size = sizeof(PythonState);
long python_epoch; /* goes up when something is set for all threads */
int remedies_withheld; /* by a test, to show that they are needed */

PyInterpreterState *interpreter;
#if MINOR == 12 || MINOR == 13
static int full_c_budget;
#endif

#if MINOR == 15
/* An interpreter that was built without the JIT lacks its field, and has the next one in that place. */
static int has_jit;
static PyObject **lazy_imports(PyThreadState *tstate) {
    return has_jit ? &PRIVATE(tstate)->lazy_imports : (PyObject **)&PRIVATE(tstate)->jit_tracer_state;
}
#endif

#ifdef HAS_BYTECODE_COPIES
/* CPython publishes only some of the offsets that matter. The others lie between fields whose values are known. */
static int private_layout_matches(_PyThreadStateImpl *own) {
    _Py_DebugOffsets *published = &_PyRuntime.debug_offsets;
    const size_t variables = offsetof(_PyInterpreterFrame, localsplus);
    if (published->interpreter_frame.size != sizeof(_PyInterpreterFrame)
        || published->interpreter_frame.stackpointer != offsetof(_PyInterpreterFrame, stackpointer)
        || published->interpreter_frame.tlbc_index != offsetof(_PyInterpreterFrame, tlbc_index)
        || published->code_object.co_tlbc != offsetof(PyCodeObject, co_tlbc)
        || (size_t)PyFrame_Type.tp_basicsize != offsetof(PyFrameObject, _f_frame_data) + variables)
        return 0;
    struct _stoptheworld_state *pause = &own->base.interp->stoptheworld;
    _PyEval_StopTheWorld(own->base.interp);
    int matches = pause->world_stopped && pause->requester == &own->base;
    struct _qsbr_shared *table = &own->base.interp->qsbr;
    matches = matches && (size_t)((struct _qsbr_pad *)own->qsbr - table->array) < (size_t)table->size;
    _PyEval_StartTheWorld(own->base.interp);
    return matches && own->brc.tid == _Py_ThreadId() && own->mimalloc.initialized == 1 && !own->refcounts.is_finalized;
}
#endif

/* Whether the running interpreter's structs are those of the headers that this was compiled with. They can change
 * between patch releases, which share a wheel's tag. */
int python_layout_matches(void) {
    PyThreadState *tstate = PyThreadState_Get();
    PyInterpreterState *interp = tstate->interp;
    if (Py_Version >> 16 != PY_VERSION_HEX >> 16) return 0;
    interpreter = PyInterpreterState_Main();
#if MINOR == 15
    PyObject *jit = PySys_GetObject("_jit"), *available = jit ? PyObject_CallMethod(jit, "is_available", NULL) : NULL;
    if (!available) return PyErr_Clear(), 0;
    has_jit = available == Py_True;
#endif
#if MINOR >= 14
    uintptr_t margin = PRIVATE(tstate)->c_stack_soft_limit - PRIVATE(tstate)->c_stack_hard_limit;
    if (margin != _PyOS_STACK_MARGIN_BYTES || _PyRuntime.debug_offsets.interpreter_state.size != sizeof *interp) return 0;
#endif
#ifdef HAS_BYTECODE_COPIES
    if (!private_layout_matches(PRIVATE(tstate))) return 0;
#endif
#if MINOR == 11
    if (_PyRuntime.gilstate.autoInterpreterState != PyInterpreterState_Main()) return 0;
    if (interp->ceval.recursion_limit != Py_GetRecursionLimit()) return 0;
    return (PyThreadState *)PEEK(GIL(interp)->last_holder) == tstate;
#elif MINOR == 12
    return GIL(interp) == &interp->_gil && (PyThreadState *)PEEK(interp->_gil.last_holder) == tstate;
#else
    return _PyRuntime.debug_offsets.thread_state.size == sizeof(PyThreadState)
           && _PyRuntime.debug_offsets.interpreter_state.ceval_gil == offsetof(PyInterpreterState, ceval.gil)
           && interp->ceval.pending.max == PENDINGCALLSARRAYSIZE;
#endif
}

/* ---- A carrier's thread state ---- */

/* Without a GIL, CPython has a table with a slot for each thread state, and stops the world to double it. Every thread
 * then lets go of the objects that it has locked. That may happen when a program starts a thread, but a spare carrier
 * starts at any time, so the table is grown beforehand. Not for the largest pool: freeing memory scans the whole table. */
void python_reserve_thread_states(void) {
#ifdef Py_GIL_DISABLED
    enum { SLOTS = 1024 };
    struct _qsbr_shared *table = &interpreter->qsbr;
    size_t own_slot = (size_t)((struct _qsbr_pad *)PRIVATE(PyThreadState_Get())->qsbr - table->array);
    if (own_slot >= (size_t)table->size) return; /* another patch release may have it elsewhere */
    while (table->size < SLOTS) {
        PyMutex_Lock(&table->mutex);
        table->freelist = NULL; /* so it seems full. Doubling it finds the free slots again. */
        PyMutex_Unlock(&table->mutex);
        PyThreadState *passing = PyThreadState_New(interpreter);
        if (!passing) return;
        PyThreadState_Clear(passing);
        PyThreadState_Delete(passing);
    }
#endif
}

/* A passing thread state comes first, because an allocator hook such as tracemalloc's needs one to allocate ours. */
PyThreadState *python_attach(void *place) {
    PyGILState_STATE passing = PyGILState_Ensure();
    tstate_place = place;
    PyThreadState *tstate = PyThreadState_New(interpreter);
    if (tstate && tstate_place) { /* in a forked child, CPython may hand out the old main thread's instead */
        PyThreadState *recycled = tstate;
        tstate = PyThreadState_New(interpreter);
        PyThreadState_Clear(recycled);
        PyThreadState_Delete(recycled);
    }
    tstate_place = NULL;
    if (!tstate) Py_FatalError("treadle: no memory for a carrier's thread state");
    PyGILState_Release(passing);
#if MINOR == 11
    PyThread_tss_set(&_PyRuntime.gilstate.autoTSSkey, tstate);
#elif MINOR < 14
    full_c_budget = tstate->c_recursion_remaining + 16; /* Treadle's own calls, under a thread's function, take a few */
#endif
    tstate->gilstate_counter = 1;
    PyEval_RestoreThread(tstate);
    return tstate;
}

void python_detach(PyThreadState *tstate) {
    PyThreadState_Clear(tstate);
    PyThreadState_DeleteCurrent();
}

/* C code that calls back into Python takes the GIL with PyGILState_Ensure or PyThreadState_Ensure, which count. The JIT
 * keeps the trace that it records or runs in the thread state, and frees those that no thread state shows. A
 * subinterpreter runs on a thread state of its own. */
int python_pins_thread(Carrier *carrier) {
    PyThreadState *tstate = carrier->tstate;
#if MINOR >= 14
    if (tstate->current_executor) return 1;
#endif
#if MINOR == 15
    _PyJitTracerState *recorder = has_jit ? PRIVATE(tstate)->jit_tracer_state : NULL;
    if (tstate->ensure.counter || (recorder && recorder->is_tracing)) return 1;
#endif
    return tstate->gilstate_counter > 1 || _PyThreadState_GET() != tstate;
}

/* Without a GIL, this is what makes `list.remove` and its like atomic. A switch would let go of the object's lock. */
int python_locks_object(Carrier *carrier) {
#ifdef Py_GIL_DISABLED
    return carrier->tstate->critical_section != 0;
#else
    return (void)carrier, 0;
#endif
}

/* On 3.11 the current thread state is that of whichever thread has the GIL. */
int python_in_subinterpreter(void) {
    PyThreadState *tstate = _PyThreadState_GET();
#if MINOR == 11
    if (PyInterpreterState_Head() == interpreter) return 0;
    if (tstate && tstate->thread_id != PyThread_get_thread_ident()) return 0;
#endif
    return tstate && tstate->interp != interpreter;
}

/* True from the first of gc.callbacks to the last. */
int python_is_collecting(void) { return __atomic_load_n(&interpreter->gc.collecting, __ATOMIC_RELAXED); }

/* May be called from any thread, or a signal handler. */
int python_activity(Carrier *carrier) {
    if (!carrier->tid) return PAUSED;
    if (carrier->awaits_gil) return IN_PYTHON;
#ifdef Py_GIL_DISABLED
    int state = _Py_atomic_load_int_relaxed(&carrier->tstate->state);
    return state == _Py_THREAD_ATTACHED ? IN_PYTHON : state == _Py_THREAD_DETACHED ? OUTSIDE_PYTHON : PAUSED;
#else
    struct _gil_runtime_state *gil = GIL(interpreter);
    int holds = PEEK(gil->locked) == 1 && (PyThreadState *)PEEK(gil->last_holder) == carrier->tstate;
    return holds ? IN_PYTHON : carrier->passes_gil ? PAUSED : OUTSIDE_PYTHON;
#endif
}

/* Free-threaded, an object that another OS thread drops is queued for the one that made it, which frees it only when it
 * next runs bytecode. May be called from any thread. */
int python_has_deferred_frees(Carrier *carrier) {
#ifdef Py_GIL_DISABLED
    return carrier->tid && _Py_eval_breaker_bit_is_set(carrier->tstate, _PY_EVAL_EXPLICIT_MERGE_BIT);
#else
    (void)carrier;
    return 0;
#endif
}

void python_run_deferred_frees(void) {
#ifdef Py_GIL_DISABLED
    if (!python_has_deferred_frees(this_carrier)) return;
    this_carrier->freeing = 1;
    if (_Py_HandlePending(this_carrier->tstate)) PyErr_WriteUnraisable(NULL);
    this_carrier->freeing = 0;
#endif
}

int python_is_gil_mutex(pthread_mutex_t *mutex) {
    return mutex == &GIL(interpreter)->mutex || mutex == &GIL(interpreter)->switch_mutex;
}

int python_is_gil_condition(pthread_cond_t *condition) {
    return condition == &GIL(interpreter)->cond || condition == &GIL(interpreter)->switch_cond;
}

/* From 3.14, no other thread runs Python or switches between these two calls. With a GIL they have nothing to do. */
#if MINOR >= 14 && defined(Py_GIL_DISABLED)
void python_stop_world(void) { _PyEval_StopTheWorld(interpreter); }
void python_start_world(void) { _PyEval_StartTheWorld(interpreter); }
#else
void python_stop_world(void) {}
void python_start_world(void) {}
#endif

/* ---- A green thread's state ---- */

/* CPython's budget of C calls is sized for 8 MiB. The costliest cycle in the interpreter, a sort whose key sorts, takes
 * about this many bytes for each unit of it. Python's frames, and raising the error, need some room besides. */
enum { FULL_STACK = 8 << 20, BYTES_PER_C_CALL = 1800, SET_ASIDE = 40 << 10 };

/* From 3.13, a thread that is near its limit puts off freeing containers. On a smaller stack it always would be. */
const size_t python_smallest_stack = MINOR >= 13 ? 256 << 10 : 0;

void python_state_init(Context *context, char *frames) {
    PythonState *state = context->python;
    _PyStackChunk *chunk = (_PyStackChunk *)frames;
    *chunk = (_PyStackChunk){.size = (size_t)(context->stack.high - frames)};
    *state = (PythonState){
        .datastack_chunk = chunk,
        .datastack_top = &chunk->data[1], /* CPython frees a chunk when the frame at index 0 returns */
        .datastack_limit = (PyObject **)context->stack.high,
        .exc_info = &state->handled,
        .thread_id = context->ident,
        .id = 1ull << 62 | context->number, /* caches of context variables and of the running loop are keyed by this */
        .context_ver = 1,
        .epoch = python_epoch,
        .monitoring_version = MONITORING_VERSION(interpreter),
    };
#if MINOR < 13
    state->cframe = &state->root;
#elif MINOR == 15
    state->root = PRIVATE(this_carrier->tstate)->base_frame;
    state->current_frame = state->base_frame = &state->root;
#endif
#if MINOR >= 14
    llist_init(&state->asyncio_tasks);
    state->c_stack_top = (uintptr_t)context; /* C recursion is limited by address */
    state->c_stack_hard_limit = (uintptr_t)context->stack.low + _PyOS_STACK_MARGIN_BYTES;
    state->c_stack_soft_limit = state->c_stack_hard_limit + _PyOS_STACK_MARGIN_BYTES;
#elif MINOR >= 12
    size_t size = (size_t)(context->stack.high - context->stack.low), fits = (size - SET_ASIDE) / BYTES_PER_C_CALL;
    state->c_recursion_remaining = size >= FULL_STACK || fits > (size_t)full_c_budget ? full_c_budget : (int)fits;
#endif
#if MINOR >= 12
    state->what_event = -1;
#endif
#ifdef HAS_BYTECODE_COPIES
    state->tlbc_index = PRIVATE(this_carrier->tstate)->tlbc_index;
#endif
}

static __attribute__((noinline)) void swap_unusual(PyThreadState *tstate, PythonState *out, PythonState *in) {
#ifdef Py_GIL_DISABLED
    if (tstate->critical_section) _PyCriticalSection_SuspendAll(tstate);
#endif
#define X(field) out->field = tstate->field, tstate->field = in->unusual ? in->field : 0;
    SELDOM(X) OWNED(X)
#undef X
#if MINOR < 13
    in->dict = NULL;
    if (out->dict && !out->place_in_list) list_dict_owner(out);
#endif
}

void python_state_swap(Carrier *carrier, Context *from, Context *to) {
    PyThreadState *restrict tstate = carrier->tstate;
    PythonState *restrict out = from->python, *restrict in = to->python;
    carrier->interrupted = 0;
#define X(field) | (uintptr_t)tstate->field
    out->unusual = (0 SELDOM(X) OWNED(X)) != 0;
#undef X
    if (__builtin_expect(out->unusual | in->unusual, 0)) swap_unusual(tstate, out, in);
#define X(field) out->field = tstate->field, tstate->field = in->field;
    PLAIN(X)
#undef X
#define X(field) out->field = PRIVATE(tstate)->field, PRIVATE(tstate)->field = in->field;
    PLAIN_PRIVATE(X) OWNED_PRIVATE(X)
#undef X
#if MINOR >= 14
    struct llist_node *tasks = &PRIVATE(tstate)->asyncio_tasks_head;
    llist_init(&out->asyncio_tasks);
    if (!llist_empty(tasks) || !llist_empty(&in->asyncio_tasks))
        tasks_swap(tasks, &out->asyncio_tasks, &in->asyncio_tasks);
#endif
#if MINOR == 15
    out->lazy_imports = *lazy_imports(tstate), *lazy_imports(tstate) = in->lazy_imports;
    tstate->last_profiled_frame = NULL; /* a sampling profiler's cache of this thread's frames is void */
    tstate->last_profiled_frame_seq++;
#endif
#ifdef HAS_BYTECODE_COPIES
    out->tlbc_index = PRIVATE(tstate)->tlbc_index;
#endif
#ifdef HAS_UNCOUNTED_REFERENCES
    /* The collector does not visit a fiber that gc.freeze has frozen. That is safe only until it has run again. */
    if (from->fiber && __builtin_expect(_PyObject_HAS_GC_BITS(from->fiber, _PyGC_BITS_FROZEN), 0))
        _PyObject_CLEAR_GC_BITS(from->fiber, _PyGC_BITS_FROZEN);
#endif
    out->depth = tstate->CALL_LIMIT - tstate->CALLS_LEFT;
    tstate->CALLS_LEFT = tstate->CALL_LIMIT - in->depth;
    out->monitoring_version = MONITORING_VERSION(interpreter);
    out->epoch = python_epoch;
}

/* The part of its newest chunk of frames that a thread which is switched out is not using. */
void python_spare_room(Context *context, void **low, void **high) {
    *low = context->python->datastack_top;
    *high = context->python->datastack_limit;
}

/* Finishes a switch, once the guard is free. Returns whether tracing or monitoring changed while the thread was away. */
int python_resume(Carrier *carrier) {
    PythonState *state = carrier->current->python;
#ifdef Py_GIL_DISABLED
    if (carrier->tstate->critical_section) _PyCriticalSection_Resume(carrier->tstate);
#endif
#ifdef HAS_BYTECODE_COPIES
    if (state->tlbc_index != PRIVATE(carrier->tstate)->tlbc_index && !(remedies_withheld & BYTECODE)
        && !bytecode_follow(carrier, carrier->current))
        Py_FatalError("treadle: cannot move a thread into its new carrier's copy of the bytecode");
#endif
    return state->epoch != python_epoch || state->monitoring_version != MONITORING_VERSION(interpreter);
}

/* Sets a sys.monitoring tool's number aside, or gives it back. The public calls will not do: from 3.14 on, freeing a tool
 * changes the monitoring version, so threads would catch up with each other for ever. */
#if MINOR >= 12
#ifdef Py_GIL_DISABLED
static PyMutex borrowing;
#endif

int python_borrow_tool(void) {
#ifdef Py_GIL_DISABLED
    PyMutex_Lock(&borrowing);
#endif
    int tool = 4; /* no known tool has this number or the next */
    while (tool > 0 && interpreter->monitoring_tool_names[tool]) tool--;
    if (!interpreter->monitoring_tool_names[tool]) interpreter->monitoring_tool_names[tool] = Py_None;
    return tool;
}

static void free_borrowed_tool(void) {
    for (int tool = 0; tool < PY_MONITORING_TOOL_IDS; tool++)
        if (interpreter->monitoring_tool_names[tool] == Py_None) interpreter->monitoring_tool_names[tool] = NULL;
}

void python_return_tool(void) {
    free_borrowed_tool();
#ifdef Py_GIL_DISABLED
    PyMutex_Unlock(&borrowing);
#endif
}

int python_is_instrumented(PyObject *code) {
    return ((PyCodeObject *)code)->_co_instrumentation_version == MONITORING_VERSION(interpreter);
}
#else
int python_borrow_tool(void) { return -1; }
void python_return_tool(void) {}
int python_is_instrumented(PyObject *code) { return (void)code, 1; }
#endif

void python_after_fork(void) {
#ifdef Py_GIL_DISABLED
    borrowing = (PyMutex){0};
    free_borrowed_tool();
#endif
    safe_points_after_fork();
}

/* The epoch at which the running thread left. */
long python_epoch_left(Carrier *carrier) { return carrier->current->python->epoch; }

void python_adopt_variables(PyObject *variables) { here()->tstate->context = Py_NewRef(variables); }

/* Drops what the running thread owns. Finalizers may switch, and may set a field again. */
void python_clear_thread(void) {
    for (int again = 1; again;) {
        again = 0;
#define DROP(place) \
    if (place) { \
        Py_CLEAR(place); \
        tstate = here()->tstate; \
        again = 1; \
    }
        PyThreadState *tstate = here()->tstate;
        tstate->context_ver++;
#define X(field) DROP(tstate->field)
        OWNED(X) X(context) X(exc_info->exc_value)
#undef X
#define X(field) DROP(PRIVATE(tstate)->field)
        OWNED_PRIVATE(X)
#undef X
#if MINOR == 15
        DROP(*lazy_imports(tstate))
#endif
    }
    if (here()->tstate->c_tracefunc) PyEval_SetTrace(NULL, NULL);
    if (here()->tstate->c_profilefunc) PyEval_SetProfile(NULL, NULL);
    tasks_orphan();
}
