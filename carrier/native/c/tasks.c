/* From 3.14, asyncio keeps its tasks in a list for each thread, so that list travels with a green thread. */
#include "cpython.h"

#if MINOR >= 14
static Py_ssize_t node_offset; /* in a task, whose struct is private */

#ifdef Py_GIL_DISABLED
/* A task names the OS thread that made it. That one takes it out of its list with no lock, and any other stops the
 * world first. So a task may name a carrier only while its list is on that carrier. To keep a switch short, only a
 * thread's newest tasks are given to the carrier that it arrives on. The older ones name nobody. */
enum { MOST_OWNED = 64 };
static int has_owners;

static uintptr_t *owner_of(struct llist_node *node) { return (uintptr_t *)(node + 1); }

static void learn_owners(PyObject *newest, struct llist_node *node) {
    has_owners = (char *)(owner_of(node) + 1) <= (char *)newest + Py_TYPE(newest)->tp_basicsize
                 && *owner_of(node) == _Py_ThreadId();
}

static void disown(struct llist_node *list) {
    if (!has_owners || remedies_withheld & TASK_OWNERS) return;
    for (struct llist_node *node = list->prev; node != list && *owner_of(node); node = node->prev)
        __atomic_store_n(owner_of(node), 0, __ATOMIC_RELAXED);
}

static void own(struct llist_node *list) {
    if (!has_owners || remedies_withheld & TASK_OWNERS) return;
    int left = MOST_OWNED;
    for (struct llist_node *node = list->prev; node != list && left--; node = node->prev)
        __atomic_store_n(owner_of(node), _Py_ThreadId(), __ATOMIC_RELAXED);
}
#else
static void learn_owners(PyObject *newest, struct llist_node *node) { (void)newest, (void)node; }
static void disown(struct llist_node *list) { (void)list; }
static void own(struct llist_node *list) { (void)list; }
#endif

/* The caller has just made this task. */
void tasks_learn(PyObject *newest) {
    struct llist_node *node = PRIVATE(_PyThreadState_GET())->asyncio_tasks_head.prev;
    uintptr_t offset = (uintptr_t)node - (uintptr_t)newest;
    if (offset >= (uintptr_t)Py_TYPE(newest)->tp_basicsize) return;
    node_offset = (Py_ssize_t)offset;
    learn_owners(newest, node);
}

/* Part of a switch. `out` is empty. */
void tasks_swap(struct llist_node *carriers, struct llist_node *out, struct llist_node *in) {
    disown(carriers);
    llist_concat(out, carriers);
    llist_concat(carriers, in);
    own(carriers);
}

/* The running thread is ending, and leaves its tasks to the interpreter. */
void tasks_orphan(void) {
    struct llist_node *list = &PRIVATE(here()->tstate)->asyncio_tasks_head;
    if (llist_empty(list)) return;
    python_stop_world();
    disown(list);
    llist_concat(&interpreter->asyncio_tasks_head, list);
    python_start_world();
}

/* The next two read a thread that has started, whether it is running or not. The world is stopped. */

/* Appends its tasks to `found`. Returns -1 with an exception if it cannot. */
int tasks_list(Context *context, PyObject *found) {
    if (!node_offset) return 0;
    struct llist_node *node, *list = &context->python->asyncio_tasks;
    if (context_is_running(context)) list = &PRIVATE(context->last->tstate)->asyncio_tasks_head;
    llist_for_each(node, list) {
        PyObject *task = (PyObject *)((char *)node - node_offset);
        if (!PyUnstable_TryIncRef(task)) continue; /* it is being freed */
        int failed = PyList_Append(found, task);
        Py_DECREF(task);
        if (failed) return -1;
    }
    return 0;
}

/* A new reference to its current task if it is running that loop, and otherwise to None. */
PyObject *tasks_running(Context *context, PyObject *loop) {
    PyObject *its_loop = context->python->asyncio_running_loop, *task = context->python->asyncio_running_task;
    if (context_is_running(context)) {
        its_loop = PRIVATE(context->last->tstate)->asyncio_running_loop;
        task = PRIVATE(context->last->tstate)->asyncio_running_task;
    }
    return Py_NewRef(its_loop == loop && task ? task : Py_None);
}
#else
void tasks_learn(PyObject *newest) { (void)newest; }
void tasks_orphan(void) {}
int tasks_list(Context *context, PyObject *found) { return (void)context, (void)found, 0; }
PyObject *tasks_running(Context *context, PyObject *loop) { return (void)context, (void)loop, Py_NewRef(Py_None); }
#endif
