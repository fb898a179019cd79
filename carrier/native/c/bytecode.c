/* From 3.14, without a GIL, each OS thread runs a copy of the bytecode of its own, and specialises it with no lock. So
 * a thread that has changed carriers must go on in the new carrier's copy.
 *
 * A Python frame says where it is, and is easily changed. But each call of the evaluation loop also keeps the place of
 * its innermost frame in C variables. Those are found by their values: in the loop's own C frame, in its registers, and
 * in the registers of the function that it has called, which may be reporting a jump to sys.monitoring. No other word
 * is touched, because it could be a leftover pointer with a small variable stored over its low bytes. */
#include "cpython.h"

#ifdef HAS_BYTECODE_COPIES

/* CPython exports no function that makes a copy, but makes one for any frame into which an exception is thrown. This
 * frame has not begun, so it has no handler, and runs nothing. */
static void make_copy(PyThreadState *tstate, _PyInterpreterFrame *model) {
    enum { SPARE_CALLS = 8 };
    PyCodeObject *code = _PyFrame_GetCode(model);
    PyObject **room = PyMem_RawCalloc((size_t)code->co_framesize, sizeof *room);
    if (!room) return;
    PyObject **top = tstate->datastack_top, **limit = tstate->datastack_limit, *raised = PyErr_GetRaisedException();
    uintptr_t soft_limit = PRIVATE(tstate)->c_stack_soft_limit;
    tstate->datastack_top = tstate->datastack_limit = room + code->co_framesize;
    PRIVATE(tstate)->c_stack_soft_limit = PRIVATE(tstate)->c_stack_hard_limit;
    tstate->py_recursion_remaining += SPARE_CALLS;
    tstate->tracing++; /* so no tool hears of it */

    _PyInterpreterFrame *frame = (_PyInterpreterFrame *)room;
    _PyFrame_Initialize(tstate, frame, PyStackRef_DUP(model->f_funcobj), NULL, code, 0, NULL);
    PyErr_NoMemory(); /* any exception would do, and this one is ready made */
    _PyEval_EvalFrameDefault(tstate, frame, 1);

    tstate->tracing--;
    tstate->py_recursion_remaining -= SPARE_CALLS;
    PRIVATE(tstate)->c_stack_soft_limit = soft_limit;
    tstate->datastack_top = top, tstate->datastack_limit = limit;
    PyErr_SetRaisedException(raised);
    PyMem_RawFree(room);
}

/* The frame that checks what `__init__` returned runs code that all threads share, and that never changes. */
static int has_copies(_PyInterpreterFrame *frame) {
    return frame->owner < FRAME_OWNED_BY_INTERPRETER && _PyFrame_GetCode(frame) != (PyCodeObject *)&_Py_InitCleanup;
}

typedef struct {
    uintptr_t low, size, shift;
} Move;

static void move_word(uintptr_t *word, Move move) {
    if (*word - move.low <= move.size && *word % sizeof(_Py_CODEUNIT) == 0) *word += move.shift;
}

static void move_registers(char *top, const Call *call, Move move) {
    for (int i = 0; i < KEPT_REGISTERS; i++) move_word((uintptr_t *)(top - call->registers[i]), move);
}

static void move_variables(char *top, const Call *loop, Move move) {
    if (remedies_withheld & LOOP_VARIABLES) return;
    for (uint32_t depth = loop->depth; depth > loop[1].depth; depth -= sizeof(uintptr_t))
        move_word((uintptr_t *)(top - depth), move);
    move_registers(top, loop, move);
    if (!(remedies_withheld & CALLEE_REGISTERS)) move_registers(top, loop - 1, move);
}

/* Each call of the loop has an entry frame among its C variables, under the Python frames that it runs. */
static const Call *loop_that_runs(_PyInterpreterFrame *frame, char *top, const Call *inner) {
    while (frame->owner != FRAME_OWNED_BY_INTERPRETER) frame = frame->previous;
    while (top - inner[1].depth <= (char *)frame) inner++;
    return inner;
}

/* While a generator hands `throw` on to another, its frame is in the chain although no loop runs it. So a loop's
 * innermost frame may be any from the top down to the first that is not a generator's. */
static void move_frames(PyThreadState *tstate, char *top, const Call *loop) {
    int may_be_innermost = 1, is_found = 0;
    for (_PyInterpreterFrame *frame = tstate->current_frame; frame; frame = frame->previous) {
        if (frame->owner == FRAME_OWNED_BY_INTERPRETER) may_be_innermost = 1, is_found = 0;
        if (!has_copies(frame)) continue;
        PyCodeObject *code = _PyFrame_GetCode(frame);
        _Py_CODEUNIT *old = _PyFrame_GetBytecode(frame), *new = _PyCode_GetTLBCFast(tstate, code);
        if (may_be_innermost && new != old) {
            if (!is_found) loop = loop_that_runs(frame, top, loop), is_found = 1;
            Move move = {(uintptr_t)old, (uintptr_t)_PyCode_NBYTES(code), (uintptr_t)new - (uintptr_t)old};
            move_variables(top, loop, move);
        }
        may_be_innermost &= frame->owner == FRAME_OWNED_BY_GENERATOR;
        frame->instr_ptr = new + (frame->instr_ptr - old);
        frame->tlbc_index = PRIVATE(tstate)->tlbc_index;
    }
}

/* Moves the caller's frames, which all lie under `top`, into the carrier's copies. Returns 0, having moved none, if
 * memory has run out or the stack cannot be read. Making a copy may wait, so all are made before the first frame is
 * touched. */
int bytecode_follow(Carrier *carrier, void *top) {
    PyThreadState *tstate = carrier->tstate;
    for (_PyInterpreterFrame *frame = tstate->current_frame; frame; frame = frame->previous) {
        if (!has_copies(frame) || _PyCode_GetTLBCFast(tstate, _PyFrame_GetCode(frame))) continue;
        make_copy(tstate, frame);
        if (!_PyCode_GetTLBCFast(tstate, _PyFrame_GetCode(frame))) return 0;
    }
    return !tstate->current_frame || with_calls(carrier, top, move_frames);
}
#endif
