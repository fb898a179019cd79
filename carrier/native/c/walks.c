/* Where CPython walks its thread states, it misses the threads that are switched out. This does the same for those. */
#include "cpython.h"

#if MINOR < 13
#define CODE_OF(frame) (frame)->f_code
#define TOP_FRAME(state) (state)->cframe->current_frame
#else
#define CODE_OF(frame) _PyFrame_GetCode(frame)
#define TOP_FRAME(state) (state)->current_frame
#endif

/* Copies out a thread's frames, innermost first, as new references to code objects and byte offsets. */
int python_frames(Context *context, PyObject **codes, int *offsets, int most) {
    _PyInterpreterFrame *frame = TOP_FRAME(context->python);
    int count = 0;
    for (; frame && count < most; frame = frame->previous) {
        if (_PyFrame_IsIncomplete(frame)) continue;
        codes[count] = Py_NewRef(CODE_OF(frame));
        offsets[count++] = _PyInterpreterFrame_LASTI(frame) * (int)sizeof(_Py_CODEUNIT);
    }
    return count;
}

static int is_under(PyObject *file, PyObject *folders) {
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(folders); i++)
        if (PyUnicode_Tailmatch(file, PyTuple_GET_ITEM(folders, i), 0, PY_SSIZE_T_MAX, -1) > 0) return 1;
    return 0;
}

/* Its innermost frame that is not from one of the `skipped` folders, or None. Making the frame's object could start a
 * collection on 3.11, under the guard. */
PyObject *python_top_frame(Context *context, PyObject *skipped) {
    _PyInterpreterFrame *top = TOP_FRAME(context->python), *chosen = top;
    while (chosen && (_PyFrame_IsIncomplete(chosen) || is_under(CODE_OF(chosen)->co_filename, skipped)))
        chosen = chosen->previous;
    PyThreadState stand_in = {.interp = interpreter};
#if MINOR < 13
    stand_in.cframe = &stand_in.root_cframe;
#endif
    TOP_FRAME(&stand_in) = chosen ? chosen : top;
    int was_enabled = MINOR == 11 && PyGC_Disable();
    PyObject *frame = (PyObject *)PyThreadState_GetFrame(&stand_in);
    if (was_enabled) PyGC_Enable();
    return frame ? frame : Py_NewRef(Py_None);
}

/* The exception that it is handling, or None. */
PyObject *python_handled(Context *context) {
    _PyErr_StackItem *item = context->python->exc_info;
    while (item && (!item->exc_value || item->exc_value == Py_None)) item = item->previous_item;
    return Py_NewRef(item ? item->exc_value : Py_None);
}

/* ---- Up to 3.12, a threading.local has an entry in each thread's dict, under its address, and removes them as it dies. One
 * that stayed would point at freed memory, for the next local at that address to use. The GIL protects the list. ---- */

#if MINOR < 13
typedef struct {
    PyObject_HEAD
    PyObject *key, *args, *keywords, *weak_references, *users;
} Local;

static PythonState *dict_owners; /* the threads that have ever left a carrier with a dict */
static destructor plain_dealloc;
static inquiry plain_clear;

void list_dict_owner(PythonState *state) {
    if ((state->next_with_dict = dict_owners)) dict_owners->place_in_list = &state->next_with_dict;
    state->place_in_list = &dict_owners;
    dict_owners = state;
}

void python_state_bury(Context *context) {
    PythonState *state = context->python;
    if (!state->place_in_list) return;
    if ((*state->place_in_list = state->next_with_dict)) state->next_with_dict->place_in_list = state->place_in_list;
    state->place_in_list = NULL;
}

/* A new reference to its key, or NULL if the caller is the only thread that has used it. */
static PyObject *key_if_shared(Local *local) {
    PyObject *dict = _PyThreadState_GET()->dict;
    int has_one_user = local->key && local->users && PyDict_GET_SIZE(local->users) == 1;
    int is_private = has_one_user && dict && PyDict_GetItem(dict, local->key);
    return is_private ? NULL : Py_XNewRef(local->key);
}

/* The local has dropped its values by now, so no Python code runs in here. */
static void remove_entries(PyObject *key) {
    if (!key) return;
    for (PythonState *state = dict_owners; state; state = state->next_with_dict)
        if (state->dict && PyDict_GetItem(state->dict, key)) PyDict_DelItem(state->dict, key);
    Py_DECREF(key);
}

static void dealloc_everywhere(PyObject *local) {
    PyObject *key = key_if_shared((Local *)local);
    plain_dealloc(local);
    remove_entries(key);
}

static int clear_everywhere(PyObject *local) {
    PyObject *key = key_if_shared((Local *)local);
    int result = plain_clear(local);
    remove_entries(key);
    return result;
}

/* Takes a new instance, and returns 0 if that is not laid out as expected. Each interpreter has a type of its own. */
int python_watch_locals(PyObject *local) {
    PyTypeObject *type = Py_TYPE(local);
    if (type->tp_weaklistoffset != offsetof(Local, weak_references)) return 0;
    if (!PyUnicode_Check(((Local *)local)->key) || !PyDict_Check(((Local *)local)->users)) return 0;
    if (type->tp_dealloc == dealloc_everywhere) return 1;
    plain_dealloc = type->tp_dealloc, type->tp_dealloc = dealloc_everywhere;
    plain_clear = type->tp_clear, type->tp_clear = clear_everywhere;
    return 1;
}
#else
void python_state_bury(Context *context) { (void)context; }
int python_watch_locals(PyObject *local) { return (void)local, 1; }
#endif
