/* Modules that one release of Cython has built share the types of their generators and functions, through a module named
 * _cython_<release>. The first to be imported lends its code, whose frames then lie beneath the others' own.
 *
 * So before a trusted extension starts, the types that an untrusted one has lent are taken out of that module. The lender
 * keeps them, and the newcomer makes its own, as it would if it came from another release. */
#include "native.h"

static int is_shared_module(PyObject *name, PyObject *module) {
    const char *text = PyUnicode_Check(name) && PyModule_Check(module) ? PyUnicode_AsUTF8(name) : NULL;
    return text && !strncmp(text, "_cython_", strlen("_cython_"));
}

static void withdraw_from(PyObject *types) {
    PyObject *copy = PyDict_Copy(types), *name, *type;
    for (Py_ssize_t place = 0; copy && !PyErr_Occurred() && PyDict_Next(copy, &place, &name, &type);)
        if (PyType_Check(type) && !is_trusted((uintptr_t)((PyTypeObject *)type)->tp_dealloc)) PyDict_DelItem(types, name);
    Py_XDECREF(copy);
}

/* The GIL is held. If this fails, the newcomer's threads only hold their carriers. */
void cython_withdraw_untrusted_types(void) {
    if (PyErr_Occurred()) return;
    PyObject *copy = PyDict_Copy(PyImport_GetModuleDict()), *name, *module;
    for (Py_ssize_t place = 0; copy && !PyErr_Occurred() && PyDict_Next(copy, &place, &name, &module);)
        if (is_shared_module(name, module)) withdraw_from(PyModule_GetDict(module));
    Py_XDECREF(copy);
    PyErr_Clear();
}
