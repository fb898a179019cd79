/* CPython's internals, for the files that use them: what a switch saves, in each version.
 *
 * A carrier has one PyThreadState. The fields that describe the OS thread stay: its links, status, eval breaker, native
 * id, allocator, debugger's mailbox and caches, such as the spare frame chunk. Those that describe the computation travel
 * with the green thread, or else pin it to its carrier. */
#pragma once
#define Py_BUILD_CORE_MODULE
#include <patchlevel.h>
#if PY_MINOR_VERSION == 15
#define _Py_TIER2 1 /* see lazy_imports() in python.c */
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
#elif MINOR == 14 && defined(Py_GIL_DISABLED)
#define PLAIN(X) X(current_frame) PLAIN_EVERYWHERE(X) X(what_event)
#define PLAIN_PRIVATE(X) X(c_stack_top) X(c_stack_soft_limit) X(c_stack_hard_limit) X(c_stack_refs) \
    X(suppress_co_const_immortalization)
#define SELDOM(X) SELDOM_EVERYWHERE(X) X(delete_later) X(current_exception) X(critical_section)
#define OWNED(X) OWNED_EVERYWHERE(X) X(threading_local_key) X(threading_local_sentinel)
#define OWNED_PRIVATE(X) X(asyncio_running_loop) X(asyncio_running_task)
#define CALLS_LEFT py_recursion_remaining
#define CALL_LIMIT py_recursion_limit
#define GIL(interp) ((interp)->ceval.gil)
#define MONITORING_VERSION(interp) ((interp)->ceval.instrumentation_version)
#define HAS_BYTECODE_COPIES      /* see bytecode.c */
#define HAS_UNCOUNTED_REFERENCES /* see roots.c */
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
#ifdef HAS_BYTECODE_COPIES
    int32_t tlbc_index; /* whose copies its frames are in */
#endif
#if MINOR >= 14
    struct llist_node asyncio_tasks; /* a running loop looks for its tasks in its own thread's list only */
#endif
#if MINOR < 13
    PythonState *next_with_dict, **place_in_list; /* see walks.c */
    _PyCFrame root;
#elif MINOR == 15
    PyObject *lazy_imports;
    _PyInterpreterFrame root;
#endif
};

#pragma GCC visibility push(hidden)
extern PyInterpreterState *interpreter;
void list_dict_owner(PythonState *state);
#if MINOR >= 14
void tasks_swap(struct llist_node *carriers, struct llist_node *out, struct llist_node *in);
#endif
#pragma GCC visibility pop
