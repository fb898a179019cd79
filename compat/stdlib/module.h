/* How each of the C modules in this folder is made. */
#ifndef TREADLE_MODULE_H
#define TREADLE_MODULE_H

#include <Python.h>

#define DEFINITION(name, functions) \
    {PyModuleDef_HEAD_INIT, .m_name = "treadle.compat.stdlib." name, .m_size = -1, .m_methods = functions}

/* Importing the module leaves a free-threaded interpreter without its GIL. */
static inline PyObject *create_module(PyModuleDef *definition)
{
    PyObject *module = PyModule_Create(definition);
#ifdef Py_GIL_DISABLED
    if (module)
        PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED);
#endif
    return module;
}

#endif
