/* From 3.14, without a GIL, a frame does not count its references to functions, classes, modules and code. The
 * collector makes up for that by reading the frames of every thread state, and so misses the threads that are switched
 * out.
 *
 * Each fiber therefore shows the collector those references as if they were its own. The engine holds a reference to
 * every fiber that has started, so the collector always visits it. A switch keeps no list for this, and takes no
 * lock. */
#include "cpython.h"

#ifdef HAS_UNCOUNTED_REFERENCES
static traverseproc plain_traverse;
static size_t context_offset;

/* One of the collector's passes subtracts the references that it is shown, and must not be shown these. Only CPython
 * can tell which pass this is, so each reference is handed to it as the one local variable of a frame object. */
typedef struct {
    PyFrameObject object;
    _PyInterpreterFrame frame;
    visitproc visit;
    void *argument;
} Showcase;

static int show(Showcase *showcase, _PyStackRef reference) {
    if (PyStackRef_IsNullOrInt(reference) || !PyStackRef_IsDeferred(reference)) return 0;
    showcase->frame.localsplus[0] = reference;
    return PyFrame_Type.tp_traverse((PyObject *)&showcase->object, showcase->visit, showcase->argument);
}

static int show_frame(Showcase *showcase, _PyInterpreterFrame *frame) {
    _PyStackRef *end = frame->stackpointer ? frame->stackpointer : _PyFrame_Stackbase(frame);
    int result = show(showcase, frame->f_executable);
    if (!result) result = show(showcase, frame->f_funcobj);
    for (_PyStackRef *slot = frame->localsplus; slot < end && !result; slot++) result = show(showcase, *slot);
    return result;
}

static int show_thread(PythonState *state, visitproc visit, void *argument) {
    Showcase showcase = {
        .object = {.ob_base.ob_type = &PyFrame_Type, .f_frame = &showcase.frame},
        .frame = {.f_executable = PyStackRef_NULL, .f_funcobj = PyStackRef_NULL, .owner = FRAME_OWNED_BY_FRAME_OBJECT},
        .visit = visit,
        .argument = argument,
    };
    showcase.frame.stackpointer = showcase.frame.localsplus + 1;
    int result = 0;
    for (_PyCStackRef *held = state->c_stack_refs; held && !result; held = held->next)
        result = show(&showcase, held->ref);
    for (_PyInterpreterFrame *frame = state->current_frame; frame && !result; frame = frame->previous)
        if (frame->owner < FRAME_OWNED_BY_INTERPRETER) result = show_frame(&showcase, frame);
    return result;
}

/* No carrier stops for the collector in the middle of a switch, so with the world stopped every context is whole. */
static int traverse_fiber(PyObject *fiber, visitproc visit, void *argument) {
    int result = plain_traverse(fiber, visit, argument);
    if (result || !interpreter->stoptheworld.world_stopped || remedies_withheld & ROOTS) return result;
    /* At exit no thread runs again, and CPython frees such objects as soon as their counted references are gone. */
    if (Py_IsFinalizing()) return 0;
    Context *context = *(Context **)((char *)fiber + context_offset);
    if (!context || !context->ident || !context->last || context_is_running(context)) return 0;
    return show_thread(context->python, visit, argument);
}

/* `offset` is where an instance of `kind` points to its context. */
void roots_install(PyTypeObject *kind, size_t offset) {
    if (kind->tp_traverse == traverse_fiber) return;
    context_offset = offset;
    plain_traverse = kind->tp_traverse;
    kind->tp_traverse = traverse_fiber;
}
#else
void roots_install(PyTypeObject *kind, size_t offset) { (void)kind, (void)offset; }
#endif
