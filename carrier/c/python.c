/* Everything that depends on CPython's version: what a switch saves, and how a safe point is reached.
 *
 * A carrier has one PyThreadState. The fields that describe the OS thread stay: its links, status, eval breaker, native
 * id, allocator, debugger's mailbox and caches, such as the spare frame chunk. Those that describe the computation travel
 * with the green thread, or else pin it to its carrier. */
#define Py_BUILD_CORE_MODULE
#include <patchlevel.h>
#if PY_MINOR_VERSION == 15
#define _Py_TIER2 1 /* see lazy_imports() */
#endif
#include "native.h"
#include <internal/pycore_ceval.h>
#include <internal/pycore_frame.h>
#include <internal/pycore_interp.h>
#include <internal/pycore_pystate.h>
#include <internal/pycore_runtime.h>
#include <opcode.h>
#ifdef Py_GIL_DISABLED
#include <internal/pycore_critical_section.h>
#endif
#if PY_MINOR_VERSION >= 14
#include <internal/pycore_interpframe.h>
#endif
#if PY_MINOR_VERSION == 15
#include <internal/pycore_optimizer.h>
#endif

#define MINOR PY_MINOR_VERSION

/* ---- What travels. SELDOM and OWNED fields are mostly zero, and a switch copies them only if one is not. OWNED fields
 * and `context` hold a reference, which the thread drops as it ends. ---- */

#define PLAIN_EVERYWHERE(X) \
    X(exc_info) X(thread_id) X(context) X(context_ver) X(id) X(datastack_chunk) X(datastack_top) X(datastack_limit)
#define SELDOM_EVERYWHERE(X) \
    X(recursion_headroom) X(tracing) X(c_profilefunc) X(c_tracefunc) X(c_profileobj) X(c_traceobj) \
    X(coroutine_origin_tracking_depth)
#define OWNED_EVERYWHERE(X) X(dict) X(async_exc) X(async_gen_firstiter) X(async_gen_finalizer)

#if MINOR == 11
#define PLAIN(X) X(cframe) PLAIN_EVERYWHERE(X)
#define SELDOM(X) \
    SELDOM_EVERYWHERE(X) X(tracing_what) X(trash_delete_nesting) X(trash_delete_later) X(curexc_type) X(curexc_value) \
    X(curexc_traceback)
#define OWNED(X) OWNED_EVERYWHERE(X)
#define CALLS_LEFT recursion_remaining
#define CALL_LIMIT recursion_limit
#define GIL(interp) (&(interp)->runtime->ceval.gil)
#elif MINOR == 12
#define PLAIN(X) X(cframe) PLAIN_EVERYWHERE(X) X(trash) X(what_event) X(c_recursion_remaining)
#define SELDOM(X) SELDOM_EVERYWHERE(X) X(current_exception)
#define OWNED(X) OWNED_EVERYWHERE(X)
#define CALLS_LEFT py_recursion_remaining
#define CALL_LIMIT py_recursion_limit
#define GIL(interp) ((interp)->ceval.gil)
#define MONITORING_VERSION(interp) ((interp)->monitoring_version)
#elif MINOR == 13
#define PLAIN(X) X(current_frame) PLAIN_EVERYWHERE(X) X(what_event) X(c_recursion_remaining)
#define SELDOM(X) SELDOM_EVERYWHERE(X) X(delete_later) X(current_exception) X(critical_section)
#define OWNED(X) OWNED_EVERYWHERE(X) X(threading_local_key) X(threading_local_sentinel) X(previous_executor)
#define OWNED_PRIVATE(X) X(asyncio_running_loop)
#define CALLS_LEFT py_recursion_remaining
#define CALL_LIMIT py_recursion_limit
#define GIL(interp) ((interp)->ceval.gil)
#define MONITORING_VERSION(interp) ((interp)->ceval.instrumentation_version)
#elif (MINOR == 14 || MINOR == 15) && !defined(Py_GIL_DISABLED)
#define SELDOM(X) SELDOM_EVERYWHERE(X) X(delete_later) X(current_exception)
#define OWNED(X) OWNED_EVERYWHERE(X) X(threading_local_key) X(threading_local_sentinel)
#define OWNED_PRIVATE(X) X(asyncio_running_loop) X(asyncio_running_task)
#if MINOR == 14
#define PLAIN(X) X(current_frame) PLAIN_EVERYWHERE(X) X(what_event)
#define PLAIN_PRIVATE(X) X(c_stack_top) X(c_stack_soft_limit) X(c_stack_hard_limit)
#else
#define PLAIN(X) X(current_frame) X(base_frame) PLAIN_EVERYWHERE(X) X(what_event)
#define PLAIN_PRIVATE(X) X(c_stack_top) X(c_stack_soft_limit) X(c_stack_hard_limit) X(generator_return_kind)
#endif
#define CALLS_LEFT py_recursion_remaining
#define CALL_LIMIT py_recursion_limit
#define GIL(interp) ((interp)->ceval.gil)
#define MONITORING_VERSION(interp) ((interp)->ceval.instrumentation_version)
#else
#error "the native engine does not know this CPython"
#endif

#ifndef OWNED_PRIVATE /* fields of the struct that extends PyThreadState */
#define OWNED_PRIVATE(X)
#endif
#ifndef PLAIN_PRIVATE
#define PLAIN_PRIVATE(X)
#endif
#ifndef MONITORING_VERSION
#define MONITORING_VERSION(interp) 0
#endif
#if MINOR < 13
#define PEEK(atomic) _Py_atomic_load_relaxed(&(atomic))
#else
#define PEEK(plain) __atomic_load_n(&(plain), __ATOMIC_RELAXED)
#endif
#define PRIVATE(tstate) ((_PyThreadStateImpl *)(tstate))

struct PythonState {
#define X(field) __typeof__(((PyThreadState *)0)->field) field;
    PLAIN(X) SELDOM(X) OWNED(X)
#undef X
#define X(field) __typeof__(PRIVATE(0)->field) field;
    PLAIN_PRIVATE(X) OWNED_PRIVATE(X)
#undef X
    int unusual;                 /* the SELDOM and OWNED fields are saved. If not, they were all zero. */
    int depth;                   /* not the calls left: the limit may change while the thread is away */
    long epoch;                  /* the python_epoch that it has caught up with */
    uint64_t monitoring_version; /* what its frames are instrumented for */
    _PyErr_StackItem handled;
#if MINOR >= 14
    struct llist_node asyncio_tasks; /* a running loop looks for its tasks in its own thread's list only */
#endif
#if MINOR < 13
    _PyCFrame root;
#elif MINOR == 15
    PyObject *lazy_imports;
    _PyInterpreterFrame root;
#endif
};

const size_t python_state_size = sizeof(PythonState);
long python_epoch; /* goes up when something is set for all threads */

static PyInterpreterState *interpreter;
static uintptr_t is_armed(void);
static void disarm(PyThreadState *tstate);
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

/* Whether the running interpreter's structs are those of the headers that this was compiled with. They can change
 * between patch releases, which share a wheel's tag. */
int python_layout_matches(void) {
    PyThreadState *tstate = PyThreadState_Get();
    PyInterpreterState *interp = tstate->interp;
    if (Py_Version >> 16 != PY_VERSION_HEX >> 16) return 0;
#if MINOR == 15
    PyObject *jit = PySys_GetObject("_jit"), *available = jit ? PyObject_CallMethod(jit, "is_available", NULL) : NULL;
    if (!available) return PyErr_Clear(), 0;
    has_jit = available == Py_True;
#endif
#if MINOR >= 14
    uintptr_t margin = PRIVATE(tstate)->c_stack_soft_limit - PRIVATE(tstate)->c_stack_hard_limit;
    if (margin != _PyOS_STACK_MARGIN_BYTES || _PyRuntime.debug_offsets.interpreter_state.size != sizeof *interp) return 0;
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

/* A passing thread state comes first, because an allocator hook such as tracemalloc's needs one to allocate ours. */
PyThreadState *python_attach(void *place) {
    PyGILState_STATE passing = PyGILState_Ensure();
    interpreter = PyInterpreterState_Get();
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
    full_c_budget = tstate->c_recursion_remaining;
#endif
    tstate->gilstate_counter = 1;
    PyEval_RestoreThread(tstate);
    return tstate;
}

void python_detach(PyThreadState *tstate) {
    disarm(tstate);
    PyThreadState_Clear(tstate);
    PyThreadState_DeleteCurrent();
}

/* C code that calls back into Python takes the GIL with PyGILState_Ensure or PyThreadState_Ensure, which count. The JIT
 * keeps the trace that it records or runs in the thread state, and frees those that no thread state shows. */
int python_pins_thread(Carrier *carrier) {
    PyThreadState *tstate = carrier->tstate;
#if MINOR >= 14
    if (tstate->current_executor) return 1;
#endif
#if MINOR == 15
    _PyJitTracerState *recorder = has_jit ? PRIVATE(tstate)->jit_tracer_state : NULL;
    if (tstate->ensure.counter || (recorder && recorder->is_tracing)) return 1;
#endif
    return tstate->gilstate_counter > 1;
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
int python_has_litter(Carrier *carrier) {
#ifdef Py_GIL_DISABLED
    return carrier->tid && _Py_eval_breaker_bit_is_set(carrier->tstate, _PY_EVAL_EXPLICIT_MERGE_BIT);
#else
    (void)carrier;
    return 0;
#endif
}

void python_free_litter(void) {
#ifdef Py_GIL_DISABLED
    if (python_has_litter(this_carrier) && _Py_HandlePending(this_carrier->tstate)) PyErr_WriteUnraisable(NULL);
#endif
}

int python_is_gil_mutex(pthread_mutex_t *mutex) {
    return mutex == &GIL(interpreter)->mutex || mutex == &GIL(interpreter)->switch_mutex;
}

int python_is_gil_condition(pthread_cond_t *condition) {
    return condition == &GIL(interpreter)->cond || condition == &GIL(interpreter)->switch_cond;
}

/* ---- A green thread's state ---- */

/* CPython's budget of C calls is sized for 8 MiB. The costliest cycle in the interpreter, a sort whose key sorts, takes
 * about this many bytes for each unit of it. Python's frames, and raising the error, need some room besides. */
enum { FULL_STACK = 8 << 20, BYTES_PER_C_CALL = 1800, SET_ASIDE = 40 << 10 };

/* From 3.13, a thread that is near its limit puts off freeing containers. On a smaller stack it always would be. */
const size_t python_smallest_stack = MINOR >= 13 ? 256 << 10 : 0;

void python_state_init(Context *context, char *frames, uint64_t number) {
    PythonState *state = context->python;
    _PyStackChunk *chunk = (_PyStackChunk *)frames;
    *chunk = (_PyStackChunk){.size = (size_t)(context->stack.high - frames)};
    *state = (PythonState){
        .datastack_chunk = chunk,
        .datastack_top = &chunk->data[1], /* CPython frees a chunk when the frame at index 0 returns */
        .datastack_limit = (PyObject **)context->stack.high,
        .exc_info = &state->handled,
        .thread_id = context->ident,
        .id = 1ull << 62 | number, /* caches of context variables and of the running loop are keyed by this */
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
}

static __attribute__((noinline)) void swap_unusual(PyThreadState *tstate, PythonState *out, PythonState *in) {
    disarm(tstate);
#ifdef Py_GIL_DISABLED
    if (tstate->critical_section) _PyCriticalSection_SuspendAll(tstate);
#endif
#define X(field) out->field = tstate->field, tstate->field = in->unusual ? in->field : 0;
    SELDOM(X) OWNED(X)
#undef X
}

void python_state_swap(Carrier *carrier, Context *from, Context *to) {
    PyThreadState *restrict tstate = carrier->tstate;
    PythonState *restrict out = from->python, *restrict in = to->python;
    carrier->interrupted = 0;
#define X(field) | (uintptr_t)tstate->field
    out->unusual = (is_armed() SELDOM(X) OWNED(X)) != 0;
#undef X
    if (__builtin_expect(out->unusual | in->unusual, 0)) swap_unusual(tstate, out, in);
#define X(field) out->field = tstate->field, tstate->field = in->field;
    PLAIN(X)
#undef X
#define X(field) out->field = PRIVATE(tstate)->field, PRIVATE(tstate)->field = in->field;
    PLAIN_PRIVATE(X) OWNED_PRIVATE(X)
#undef X
#if MINOR >= 14
    llist_init(&out->asyncio_tasks);
    llist_concat(&out->asyncio_tasks, &PRIVATE(tstate)->asyncio_tasks_head);
    llist_concat(&PRIVATE(tstate)->asyncio_tasks_head, &in->asyncio_tasks);
#endif
#if MINOR == 15
    out->lazy_imports = *lazy_imports(tstate), *lazy_imports(tstate) = in->lazy_imports;
    tstate->last_profiled_frame = NULL; /* a sampling profiler's cache of this thread's frames is void */
    tstate->last_profiled_frame_seq++;
#endif
    out->depth = tstate->CALL_LIMIT - tstate->CALLS_LEFT;
    tstate->CALLS_LEFT = tstate->CALL_LIMIT - in->depth;
    out->monitoring_version = MONITORING_VERSION(interpreter);
    out->epoch = python_epoch;
}

/* Finishes a switch, once the guard is free. Returns whether tracing or monitoring changed while the thread was away. */
int python_resume(Carrier *carrier) {
    PythonState *state = carrier->current->python;
#ifdef Py_GIL_DISABLED
    if (carrier->tstate->critical_section) _PyCriticalSection_Resume(carrier->tstate);
#endif
    return state->epoch != python_epoch || state->monitoring_version != MONITORING_VERSION(interpreter);
}

/* Marks a sys.monitoring tool's number as used, or as free again. Returns 0 where the public calls should do it. From
 * 3.14 on they cannot: freeing a tool changes the monitoring version, so threads would catch up with each other for ever. */
int python_borrow_tool(int tool, int borrowed) {
#if MINOR >= 14
    interpreter->monitoring_tool_names[tool] = borrowed ? Py_None : NULL;
#endif
    return (void)tool, (void)borrowed, MINOR >= 14;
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
    disarm(here()->tstate);
    if (here()->tstate->c_tracefunc) PyEval_SetTrace(NULL, NULL);
    if (here()->tstate->c_profilefunc) PyEval_SetProfile(NULL, NULL);
#if MINOR >= 14 /* tasks that outlive their thread go to the interpreter */
    llist_concat(&interpreter->asyncio_tasks_head, &PRIVATE(here()->tstate)->asyncio_tasks_head);
#endif
}

/* Copies out a switched-out thread's frames, innermost first, as new references to code objects and byte offsets. */
int python_frames(Context *context, PyObject **codes, int *offsets, int most) {
#if MINOR < 13
#define CODE_OF(frame) (frame)->f_code
    _PyInterpreterFrame *frame = context->python->cframe->current_frame;
#else
#define CODE_OF(frame) _PyFrame_GetCode(frame)
    _PyInterpreterFrame *frame = context->python->current_frame;
#endif
    int count = 0;
    for (; frame && count < most; frame = frame->previous) {
        if (_PyFrame_IsIncomplete(frame)) continue;
        codes[count] = Py_NewRef(CODE_OF(frame));
        offsets[count++] = _PyInterpreterFrame_LASTI(frame) * (int)sizeof(_Py_CODEUNIT);
    }
    return count;
}

/* ---- Safe points. The signal only asks; the switch happens between two bytecodes. A request can be lost to another
 * thread or to a lock that is busy, so the monitor repeats it for as long as its reason holds. ---- */

#if MINOR == 11
/* Only the main thread runs pending calls, so the safe point is a trace function that lasts for one event. A signal
 * handler cannot set one safely. It trips the eval breaker instead; the interpreter then asks whether this is the main
 * thread, and the trap is set from inside that question. */

static THREAD_LOCAL struct {
    Py_tracefunc displaced;
    _PyInterpreterFrame *frame; /* where the thread was last seen, to tell a jump backwards */
    _Py_CODEUNIT *instruction;
    PyFrameObject *stepped;     /* a frame that was made to report opcodes, since it would report no line */
} trap;

static int on_trace_event(PyObject *tracer, PyFrameObject *frame, int event, PyObject *argument);

/* Whether there is more to disarm than the trace function shows. */
static uintptr_t is_armed(void) { return (uintptr_t)trap.stepped; }

static void disarm(PyThreadState *tstate) {
    if (tstate->c_tracefunc == on_trace_event) {
        tstate->c_tracefunc = trap.displaced;
        _PyThreadState_UpdateTracingState(tstate);
    }
    if (trap.stepped) {
        for (_PyInterpreterFrame *frame = tstate->cframe->current_frame; frame; frame = frame->previous)
            if (frame->frame_obj == trap.stepped) trap.stepped->f_trace_opcodes = 0;
        trap.stepped = NULL;
    }
}

/* Returns 0 if it has to be called again, once the interpreter has made the frame's object. */
static __attribute__((noinline)) int arm(PyThreadState *tstate) {
    _PyInterpreterFrame *frame = trap.frame = tstate->cframe->current_frame;
    if (!frame) return 1;
    if (tstate->c_tracefunc != on_trace_event) trap.displaced = tstate->c_tracefunc;
    tstate->c_tracefunc = on_trace_event;
    _PyThreadState_UpdateTracingState(tstate);
    trap.instruction = frame->prev_instr;
    int opcode = _Py_OPCODE(*frame->prev_instr);
    int jumps_to_itself = (opcode == JUMP_BACKWARD || opcode == JUMP_BACKWARD_QUICK) && _Py_OPARG(*frame->prev_instr) == 1;
    PyFrameObject *object = frame->frame_obj;
    if (!object) return !jumps_to_itself || tstate->tracing;
    if ((jumps_to_itself || !object->f_trace_lines) && !object->f_trace_opcodes && !trap.stepped) {
        object->f_trace_opcodes = 1;
        trap.stepped = object;
    }
    return 1;
}

static int on_trace_event(PyObject *tracer, PyFrameObject *frame, int event, PyObject *argument) {
    Carrier *carrier = here();
    Py_tracefunc displaced = event == PyTrace_OPCODE && frame == trap.stepped ? NULL : trap.displaced;
    /* An exception is raised only where the interpreter would raise a signal's, or it could skip a `with` block's exit. */
    int may_raise = event == PyTrace_CALL || (frame->f_frame == trap.frame && frame->f_frame->prev_instr <= trap.instruction);
    disarm(carrier->tstate);
    if (displaced && displaced(tracer, frame, event, argument)) return -1;
    int result = 1;
    if (event == PyTrace_CALL || event == PyTrace_LINE || event == PyTrace_OPCODE) {
        here()->interrupted = 0;
        result = callbacks.safe_point(here()->owner, may_raise);
    }
    if (result > 0) arm(here()->tstate);
    return result < 0 ? -1 : 0;
}

void python_after_fork(void) {}

void python_request_safe_point(Carrier *carrier) {
    if (carrier->awaits_gil) {
        arm(carrier->tstate);
    } else {
        carrier->tripped = 1;
        _Py_atomic_store(&interpreter->ceval.pending.calls_to_do, 1);
        _Py_atomic_store(&interpreter->ceval.eval_breaker, 1);
    }
}

/* The breaker is reset even if a switch has answered the interrupt meanwhile. Left on, it would slow every call and loop. */
void python_identity_asked(Carrier *carrier) {
    struct _ceval_state *ceval = &interpreter->ceval;
    if (python_activity(carrier) != IN_PYTHON || carrier->awaits_gil) return;
    carrier->tripped = 0;
    if (carrier->interrupted) {
        if (!arm(carrier->tstate)) {
            carrier->tripped = 1;
            return;
        }
        carrier->interrupted = 0;
    }
    _Py_atomic_store(&ceval->pending.calls_to_do, 0);
    _Py_atomic_store(&ceval->eval_breaker, 0);
    if (ceval->pending.first != ceval->pending.last) _Py_atomic_store(&ceval->pending.calls_to_do, 1);
    if (_Py_atomic_load(&ceval->gil_drop_request) || ceval->pending.async_exc) _Py_atomic_store(&ceval->eval_breaker, 1);
}

#else
/* A pending call. It is queued by hand, since a signal handler may not wait for the queue's lock. */

static uintptr_t is_armed(void) { return 0; }
static void disarm(PyThreadState *tstate) { (void)tstate; }
void python_identity_asked(Carrier *carrier) { (void)carrier; }
static int on_pending_call(void *unused);
enum { MAX_QUEUED = 16 };

#if MINOR == 12
static void let_others_in(struct _pending_calls *pending) { pending->busy = 0; }
void python_after_fork(void) { let_others_in(&interpreter->ceval.pending); }

void python_request_safe_point(Carrier *carrier) {
    struct _pending_calls *pending = &interpreter->ceval.pending;
    if (_Py_IsFinalizing() || !PyThread_acquire_lock(pending->lock, NOWAIT_LOCK)) return;
    if ((pending->last - pending->first + NPENDINGCALLS) % NPENDINGCALLS < MAX_QUEUED) {
        pending->calls[pending->last] = (struct _pending_call){on_pending_call, carrier};
        pending->last = (pending->last + 1) % NPENDINGCALLS;
        _Py_atomic_store(&pending->calls_to_do, 1);
    }
    PyThread_release_lock(pending->lock);
    _Py_atomic_store(&interpreter->ceval.eval_breaker, 1);
}
#else
static void let_others_in(struct _pending_calls *pending) {
    PyMutex_Lock(&pending->mutex);
    pending->handling_thread = NULL;
    PyMutex_Unlock(&pending->mutex);
}

/* Another thread may have been queueing or running a call, and CPython would wait for it for ever. */
void python_after_fork(void) {
    struct _pending_calls *pending = &interpreter->ceval.pending;
    pending->mutex = (PyMutex){0};
    pending->handling_thread = NULL;
    pending->next = (pending->first + pending->npending) % PENDINGCALLSARRAYSIZE;
}

void python_request_safe_point(Carrier *carrier) {
    struct _pending_calls *pending = &interpreter->ceval.pending;
    uint8_t unlocked = _Py_UNLOCKED;
    if (Py_IsFinalizing() || !_Py_atomic_compare_exchange_uint8(&pending->mutex._bits, &unlocked, _Py_LOCKED)) return;
    if (pending->npending < MAX_QUEUED) {
        pending->calls[pending->next] = (struct _pending_call){on_pending_call, carrier, 0};
        pending->next = (pending->next + 1) % PENDINGCALLSARRAYSIZE;
        _Py_atomic_add_int32(&pending->npending, 1);
    }
    PyMutex_Unlock(&pending->mutex);
    _Py_set_eval_breaker_bit(carrier->tstate, _PY_CALLS_TO_DO_BIT);
}
#endif

static int on_pending_call(void *unused) {
    (void)unused;
    Carrier *carrier = here();
    if (!carrier || !carrier->interrupted) return 0;
    carrier->interrupted = 0;
    let_others_in(&interpreter->ceval.pending); /* or no pending call would run until this thread is back */
    return callbacks.safe_point(carrier->owner, 1) < 0 ? -1 : 0;
}
#endif
