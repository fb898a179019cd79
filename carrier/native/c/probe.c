/* The part of the self-check that vouches for bytecode.c. Where the interpreter keeps its next instruction is up to its
 * compiler, so the check moves a thread from copy to copy and sees where it goes on. probe.py is what that thread
 * runs. */
#include "cpython.h"

PyObject *probe_function;

#ifdef HAS_BYTECODE_COPIES
static Carrier *prober;
static void *top;
static long moves, strays;

/* No other thread runs the probe's code, so any copy of it is free. These are the next two after the carrier's own. */
static PyObject *move(PyObject *with_callees, PyObject *unused) {
    if (this_carrier != prober) return (void)unused, Py_NewRef(Py_None);
    int32_t *index = &PRIVATE(prober->tstate)->tlbc_index, own = *index;
    int withheld = remedies_withheld;
    if (with_callees == Py_False) remedies_withheld |= CALLEE_REGISTERS;
    *index = own + 1 + (int32_t)(moves++ % 2);
    strays += !bytecode_follow(prober, top);
    *index = own;
    remedies_withheld = withheld;
    Py_RETURN_NONE;
}

static int is_in(_PyInterpreterFrame *frame, int32_t index) {
    PyCodeObject *code = _PyFrame_GetCode(frame);
    return (uintptr_t)frame->instr_ptr - (uintptr_t)code->co_tlbc->entries[index] < (uintptr_t)_PyCode_NBYTES(code);
}

/* A frame that has stayed behind is told which copy it is in, so that the probe can end safely. */
static PyObject *look(PyObject *self, PyObject *unused) {
    _PyInterpreterFrame *frame = prober->tstate->current_frame;
    strays += !is_in(frame, frame->tlbc_index);
    for (int32_t index = 0; index < _PyFrame_GetCode(frame)->co_tlbc->size; index++)
        if (is_in(frame, index)) frame->tlbc_index = index;
    return (void)self, (void)unused, PyBool_FromLong(!strays);
}

/* The tail-calling interpreter keeps the next instruction in a function of its own for each opcode, and a probe cannot
 * try them all. It is refused because the first part of the probe leaves such functions alone. */
__attribute__((noinline)) int probe_follows_bytecode(Carrier *carrier) {
    static PyMethodDef steps[] = {{"move", move, METH_VARARGS, NULL}, {"look", look, METH_VARARGS, NULL}};
    prober = carrier, top = __builtin_frame_address(0), moves = strays = 0;
    PyObject *result = PyObject_CallFunction(probe_function, "NNNi", PyCFunction_New(&steps[0], Py_False),
                                             PyCFunction_New(&steps[0], Py_True), PyCFunction_New(&steps[1], NULL),
                                             python_borrow_tool());
    python_return_tool();
    PyErr_Clear();
    Py_XDECREF(result);
    return result == Py_True && !strays;
}
#else
int probe_follows_bytecode(Carrier *carrier) { return (void)carrier, 1; }
#endif
