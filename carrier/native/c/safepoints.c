/* Safe points. The signal only asks. The switch happens where the interpreter checks its eval breaker, which is where it
 * would give the GIL to another thread, and nowhere else. A request can be lost, so the monitor repeats it for as long as its
 * reason holds.
 *
 * `safe_point_request` runs in the signal handler, or as the GIL is taken. `safe_point_if_due` runs when the interpreter
 * asks which thread it is on, if the carrier is `tripped` or `summoned`; `question` is that call's frame. */
#include "cpython.h"

static int probing, probe_arrived;

/* Returns 0, -1 with an exception, or 1 if there is something to raise that could not be raised here. */
static int answer(Carrier *carrier, int may_raise) {
    if (!carrier->interrupted) return 0;
    carrier->interrupted = 0;
    if (carrier->owner) return callbacks.safe_point(carrier->owner, may_raise);
    probe_arrived = 1;
    return 0;
}

/* Asks for one at the running thread's very next check. */
void safe_point_to_raise(void) {
    Carrier *carrier = here();
    carrier->raising = carrier->interrupted = 1;
    safe_point_request(carrier);
}

/* Asks a carrier that is in a C call for a safe point after it, with no signal that could make the call fail. Another thread
 * cannot set the breaker and `tripped` in one step, so this only has the interpreter ask its question. The carrier then
 * makes the request itself. With a GIL, it does that anyway as it takes the GIL. */
void safe_point_summon(Carrier *carrier) {
#ifdef Py_GIL_DISABLED
    if (!carrier->tid) return;
    carrier->summoned = 1;
    _Py_set_eval_breaker_bit(carrier->tstate, _PY_SIGNALS_PENDING_BIT);
#else
    carrier->interrupted = 1;
#endif
}

#if MINOR < 13
/* All threads share one breaker. */
static int has_gil(Carrier *carrier) { return python_activity(carrier) == IN_PYTHON && !carrier->awaits_gil; }
#endif

#if MINOR == 11
/* Only the main thread runs pending calls. So the interpreter, told that there is one, asks whether this is the main thread,
 * and the switch happens inside that question. The self-check learns by which calls it comes. */

void safe_points_after_fork(void) {}

void safe_point_request(Carrier *carrier) {
    if (!has_gil(carrier)) return;
    carrier->tripped = 1;
    _Py_atomic_store(&interpreter->ceval.pending.calls_to_do, 1);
    _Py_atomic_store(&interpreter->ceval.eval_breaker, 1);
}

/* Left on, the breaker would slow every call and loop. */
static void reset_breaker(struct _ceval_state *ceval) {
    _Py_atomic_store(&ceval->pending.calls_to_do, 0);
    _Py_atomic_store(&ceval->eval_breaker, 0);
    if (ceval->pending.first != ceval->pending.last) _Py_atomic_store(&ceval->pending.calls_to_do, 1);
    if (_Py_atomic_load(&ceval->gil_drop_request) || ceval->pending.async_exc) _Py_atomic_store(&ceval->eval_breaker, 1);
}

static void raise_contents(PyObject *capsule) {
    PyObject *error = PyCapsule_GetPointer(capsule, NULL);
    PyErr_Restore(Py_NewRef(Py_TYPE(error)), error, PyException_GetTraceback(error));
}

/* The question cannot fail, but the interpreter's next step raises `async_exc`. That takes a class, and not an exception.
 * Given a capsule, it raises SystemError and drops the capsule, which puts the real exception in its place. */
static void raise_after_return(void) {
    PyObject *kind, *error, *traceback;
    PyErr_Fetch(&kind, &error, &traceback);
    PyErr_NormalizeException(&kind, &error, &traceback);
    Py_DECREF(kind);
    Py_XDECREF(traceback);
    PyObject *capsule = PyCapsule_New(error, NULL, raise_contents);
    if (!capsule) PyErr_Clear();
    Py_XSETREF(here()->tstate->async_exc, capsule ? capsule : Py_NewRef(PyExc_MemoryError));
    _PyEval_SignalAsyncExc(interpreter);
}

static int questions_to_learn; /* the last of them is the one */

void safe_point_if_due(Carrier *carrier, void *question) {
    static THREAD_LOCAL _Py_CODEUNIT *refused_at;
    int learns = probing && questions_to_learn && !--questions_to_learn;
    if (!same_calls_as_learnt(carrier->tstate->cframe, question, learns)) return;
    _Py_CODEUNIT *place = carrier->tstate->cframe->current_frame->prev_instr;
    int repeats = place == refused_at; /* under a trace function, RESUME starts again for as long as the breaker is on */
    carrier->tripped = 0;
    reset_breaker(&interpreter->ceval);
    refused_at = NULL;
    int result = answer(carrier, 1);
    if (result < 0) raise_after_return();
    if (result > 0 && !repeats) {
        refused_at = place;
        safe_point_to_raise();
    }
}

#elif MINOR == 12
/* A pending call. It is queued by hand, since a signal handler may not wait for the queue's lock. */

enum { MAX_QUEUED = 16 };

void safe_points_after_fork(void) { interpreter->ceval.pending.busy = 0; }
void safe_point_if_due(Carrier *carrier, void *question) { (void)carrier, (void)question; }

static int on_pending_call(void *unused) {
    Carrier *carrier = here();
    if (!carrier || !carrier->interrupted) return (void)unused, 0;
    interpreter->ceval.pending.busy = 0; /* or no pending call would run until this thread is back */
    int result = answer(carrier, 1);
    if (result > 0) safe_point_to_raise();
    return result < 0 ? -1 : 0;
}

void safe_point_request(Carrier *carrier) {
    struct _pending_calls *pending = &interpreter->ceval.pending;
    if (!has_gil(carrier) || _Py_IsFinalizing() || !PyThread_acquire_lock(pending->lock, NOWAIT_LOCK)) return;
    if ((pending->last - pending->first + NPENDINGCALLS) % NPENDINGCALLS < MAX_QUEUED) {
        pending->calls[pending->last] = (struct _pending_call){on_pending_call, NULL};
        pending->last = (pending->last + 1) % NPENDINGCALLS;
        _Py_atomic_store(&pending->calls_to_do, 1);
    }
    PyThread_release_lock(pending->lock);
    _Py_atomic_store(&interpreter->ceval.eval_breaker, 1);
}

#else
/* The request is one bit in the thread's own breaker, which says that a signal is pending. The interpreter clears it and asks
 * whether this is the main thread, and the switch happens inside that question. No lock is taken: a signal handler may not,
 * and waiting for one would let go of the objects that the thread has locked.
 *
 * The question cannot fail, so an exception takes a pending call as well, which the interpreter looks for next. */

enum { MAX_QUEUED = 16 };

/* Another thread may have been queueing or running a call, and CPython would wait for it for ever. */
void safe_points_after_fork(void) {
    struct _pending_calls *pending = &interpreter->ceval.pending;
    pending->mutex = (PyMutex){0};
    pending->handling_thread = NULL;
    pending->next = (pending->first + pending->npending) % PENDINGCALLSARRAYSIZE;
}

void safe_point_request(Carrier *carrier) {
    if (!carrier->tid) return;
    _Py_set_eval_breaker_bit(carrier->tstate, _PY_SIGNALS_PENDING_BIT | (carrier->raising ? _PY_CALLS_TO_DO_BIT : 0));
    carrier->tripped = 1;
}

static int on_pending_call(void *unused) {
    struct _pending_calls *pending = &interpreter->ceval.pending;
    Carrier *carrier = here();
    if (!carrier || !carrier->interrupted) return (void)unused, 0;
    PyMutex_Lock(&pending->mutex);
    pending->handling_thread = NULL; /* or no pending call would run until this thread is back */
    PyMutex_Unlock(&pending->mutex);
    int result = answer(carrier, 1);
    if (result > 0) safe_point_to_raise();
    return result < 0 ? -1 : 0;
}

static void queue_pending_call(PyThreadState *tstate) {
    struct _pending_calls *pending = &interpreter->ceval.pending;
    PyMutex_Lock(&pending->mutex);
    if (pending->npending < MAX_QUEUED) {
        pending->calls[pending->next] = (struct _pending_call){on_pending_call, NULL, 0};
        pending->next = (pending->next + 1) % PENDINGCALLSARRAYSIZE;
        _Py_atomic_add_int32(&pending->npending, 1);
    }
    PyMutex_Unlock(&pending->mutex);
    _Py_set_eval_breaker_bit(tstate, _PY_CALLS_TO_DO_BIT);
}

void safe_point_if_due(Carrier *carrier, void *question) {
    (void)question;
    int is_due = carrier->tripped && !_Py_eval_breaker_bit_is_set(carrier->tstate, _PY_SIGNALS_PENDING_BIT);
    if (carrier->summoned) {
        carrier->summoned = 0;
        carrier->interrupted = 1;
        if (!is_due) safe_point_request(carrier); /* a new request would put off the one that is due */
    }
    if (!is_due) return;
    carrier->tripped = 0;
    if (carrier->raising) {
        carrier->raising = 0;
        queue_pending_call(carrier->tstate);
    } else if (answer(carrier, 0) > 0) {
        safe_point_to_raise();
    }
}
#endif

/* The self-check: asks for a safe point, and calls a function that does nothing. */
int safe_points_work(Carrier *carrier) {
    PyObject *code = Py_CompileString("0", "<treadle>", Py_eval_input), *globals = PyDict_New();
    PyObject *nothing = code && globals ? PyFunction_New(code, globals) : NULL;
    probing = 1;
    probe_arrived = 0;
    for (int tries = 0; nothing && !probe_arrived && tries < 100; tries++) {
#if MINOR == 11
        int signals = PEEK(_PyRuntime.ceval.signals_pending); /* one of those has it ask an earlier question too */
        questions_to_learn = 1 + (signals != 0);
#endif
        carrier->interrupted = 1;
        safe_point_request(carrier);
        Py_XDECREF(PyObject_CallNoArgs(nothing));
#if MINOR == 11
        probe_arrived = questions_to_learn = 0; /* what it has learnt must be recognised */
        carrier->interrupted = 1;
        safe_point_request(carrier);
        Py_XDECREF(PyObject_CallNoArgs(nothing));
        probe_arrived &= signals == PEEK(_PyRuntime.ceval.signals_pending);
#endif
    }
    probing = 0;
    PyErr_Clear();
    Py_XDECREF(nothing);
    Py_XDECREF(globals);
    Py_XDECREF(code);
    return probe_arrived;
}
