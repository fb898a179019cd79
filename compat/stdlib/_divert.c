/* Diverts a built-in function or method to a Python callable, in place.
 *
 * Every object for one built-in (the function, the descriptor, each bound method, each alias that was imported
 * earlier) calls through one PyMethodDef. Changing the pointer there diverts them all, and keeps their identity.
 */
#include "module.h"

#define MAX_DIVERSIONS 128
#define SMALL_CALL 8

/* The widest calling convention, METH_METHOD, has five word-sized arguments. On x86-64 and aarch64 those all travel
 * in registers, so one signature can receive and forward every convention: unused registers are never read. */
typedef PyObject *(*Entry)(PyObject *, void *, void *, void *, void *);

typedef struct {
    PyMethodDef original;  /* a copy of the definition as it was */
    PyMethodDef *diverted; /* the definition itself */
    PyObject *replacement;
    PyObject *condition; /* divert only when this returns True; NULL for always */
    PyTypeObject *owner; /* of a method; NULL for a function */
} Diversion;

static Diversion diversions[MAX_DIVERSIONS];
static int diversion_count;
static PyObject *declined; /* what a replacement returns to have the built-in run after all */

/* Calls the replacement with vectorcall arguments, after `self` if it replaces a method. */
static PyObject *call_vector(Diversion *diversion, PyObject *self, PyObject *const *args, Py_ssize_t count,
                             PyObject *names)
{
    if (!diversion->owner)
        return PyObject_Vectorcall(diversion->replacement, args, count, names);
    Py_ssize_t total = count + (names ? PyTuple_GET_SIZE(names) : 0);
    PyObject *small[SMALL_CALL];
    PyObject **all = total < SMALL_CALL ? small : PyMem_New(PyObject *, total + 1);
    if (!all)
        return PyErr_NoMemory();
    all[0] = self;
    for (Py_ssize_t i = 0; i < total; i++)
        all[i + 1] = args[i];
    PyObject *result = PyObject_Vectorcall(diversion->replacement, all, count + 1, names);
    if (all != small)
        PyMem_Free(all);
    return result;
}

static PyObject *call_tuple(Diversion *diversion, PyObject *self, PyObject *args, PyObject *keywords)
{
    if (!keywords)
        return call_vector(diversion, self, &PyTuple_GET_ITEM(args, 0), PyTuple_GET_SIZE(args), NULL);
    PyObject *callable =
        diversion->owner ? PyMethod_New(diversion->replacement, self) : Py_NewRef(diversion->replacement);
    if (!callable)
        return NULL;
    PyObject *result = PyObject_Call(callable, args, keywords);
    Py_DECREF(callable);
    return result;
}

static PyObject *call_replacement(Diversion *diversion, PyObject *self, void *a, void *b, void *c, void *d)
{
    switch (diversion->original.ml_flags & ~METH_COEXIST) {
    case METH_NOARGS:
        return call_vector(diversion, self, NULL, 0, NULL);
    case METH_O:
        return call_vector(diversion, self, (PyObject *[]){a}, 1, NULL);
    case METH_VARARGS:
        return call_tuple(diversion, self, a, NULL);
    case METH_VARARGS | METH_KEYWORDS:
        return call_tuple(diversion, self, a, b);
    case METH_FASTCALL:
        return call_vector(diversion, self, a, (Py_ssize_t)b, NULL);
    case METH_FASTCALL | METH_KEYWORDS:
        return call_vector(diversion, self, a, (Py_ssize_t)b, c);
    case METH_METHOD | METH_FASTCALL | METH_KEYWORDS:
        return call_vector(diversion, self, b, PyVectorcall_NARGS((size_t)c), d);
    }
    return Py_NewRef(declined);
}

/* 1 if this call goes to the replacement, 0 if not, -1 on error. */
static int applies(Diversion *diversion, PyObject *self)
{
    /* Definitions are shared with subinterpreters, and outlive the modules that the replacements need. */
    if (!Py_IsInitialized() || PyInterpreterState_Get() != PyInterpreterState_Main())
        return 0;
    /* A module that is imported afresh makes new types from the same definitions. */
    if (diversion->owner && !PyObject_TypeCheck(self, diversion->owner))
        return 0;
    if (!diversion->condition)
        return 1;
    PyObject *answer = PyObject_CallNoArgs(diversion->condition);
    if (!answer)
        return -1;
    int yes = answer == Py_True;
    Py_DECREF(answer);
    return yes;
}

static __attribute__((noinline)) PyObject *dispatch(PyObject *self, void *a, void *b, void *c, void *d, int index)
{
    Diversion *diversion = &diversions[index];
    int diverted = applies(diversion, self);
    if (diverted < 0)
        return NULL;
    if (diverted) {
        PyObject *result = call_replacement(diversion, self, a, b, c, d);
        if (result != declined)
            return result;
        Py_DECREF(result);
    }
    return ((Entry)(void (*)(void))diversion->original.ml_meth)(self, a, b, c, d);
}

/* A C function has no closure, so each diversion gets an entry point of its own, numbered in octal. */
#define EIGHT(X, n) X(n##0) X(n##1) X(n##2) X(n##3) X(n##4) X(n##5) X(n##6) X(n##7)
#define SIXTY_FOUR(X, n) \
    EIGHT(X, n##0) EIGHT(X, n##1) EIGHT(X, n##2) EIGHT(X, n##3) EIGHT(X, n##4) EIGHT(X, n##5) EIGHT(X, n##6) EIGHT(X, n##7)
#define EACH(X) SIXTY_FOUR(X, 00) SIXTY_FOUR(X, 01)
#define DEFINE_ENTRY(n) \
    static PyObject *entry_##n(PyObject *self, void *a, void *b, void *c, void *d) \
    { \
        return dispatch(self, a, b, c, d, n); \
    }
#define NAME_ENTRY(n) entry_##n,
EACH(DEFINE_ENTRY)
static const Entry entries[MAX_DIVERSIONS] = {EACH(NAME_ENTRY)};

static PyMethodDef *definition_of(PyObject *builtin)
{
    if (Py_IS_TYPE(builtin, &PyMethodDescr_Type))
        return ((PyMethodDescrObject *)builtin)->d_method;
    if (PyCFunction_CheckExact(builtin))
        return ((PyCFunctionObject *)builtin)->m_ml;
    PyErr_Format(PyExc_TypeError, "%R is not a built-in function or method: has another library replaced it?", builtin);
    return NULL;
}

static Diversion *find(PyMethodDef *definition)
{
    for (int i = 0; i < diversion_count; i++)
        if (diversions[i].diverted == definition)
            return &diversions[i];
    return NULL;
}

static PyObject *original(PyObject *Py_UNUSED(module), PyObject *builtin)
{
    PyMethodDef *definition = definition_of(builtin);
    if (!definition)
        return NULL;
    Diversion *diversion = find(definition);
    PyMethodDef *copy = PyMem_RawMalloc(sizeof *copy); /* never freed: nothing owns a definition */
    if (!copy)
        return PyErr_NoMemory();
    *copy = diversion ? diversion->original : *definition;
    if (Py_IS_TYPE(builtin, &PyMethodDescr_Type))
        return PyDescr_NewMethod(PyDescr_TYPE(builtin), copy);
    return PyCFunction_NewEx(copy, PyCFunction_GET_SELF(builtin), ((PyCFunctionObject *)builtin)->m_module);
}

static PyObject *divert(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *builtin, *replacement, *condition;
    if (!PyArg_ParseTuple(args, "OOO:divert", &builtin, &replacement, &condition))
        return NULL;
    PyMethodDef *definition = definition_of(builtin);
    if (!definition)
        return NULL;
    if (find(definition))
        Py_RETURN_NONE;
    if (diversion_count == MAX_DIVERSIONS)
        return PyErr_Format(PyExc_RuntimeError, "no room to divert %R: raise MAX_DIVERSIONS", builtin);
    int index = diversion_count++;
    diversions[index] = (Diversion){
        .original = *definition,
        .diverted = definition,
        .replacement = Py_NewRef(replacement),
        .condition = condition == Py_None ? NULL : Py_NewRef(condition),
        .owner = Py_IS_TYPE(builtin, &PyMethodDescr_Type) ? (PyTypeObject *)Py_NewRef(PyDescr_TYPE(builtin)) : NULL,
    };
    __atomic_store_n(&definition->ml_meth, (PyCFunction)(void (*)(void))entries[index], __ATOMIC_RELEASE);
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"original", original, METH_O, "A callable that does what the built-in did before any diversion."},
    {"divert", divert, METH_VARARGS, "divert(builtin, replacement, condition): the caller serialises calls."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = DEFINITION("_divert", methods);

PyMODINIT_FUNC PyInit__divert(void)
{
    declined = PyObject_CallNoArgs((PyObject *)&PyBaseObject_Type);
    PyObject *module = declined ? create_module(&definition) : NULL;
    if (module && PyModule_AddObjectRef(module, "DECLINED", declined) < 0)
        Py_CLEAR(module);
    return module;
}
