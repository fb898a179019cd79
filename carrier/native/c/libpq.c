/* psycopg2 waits for each query inside libpq's PQexec. In a green thread, that call goes to compat/postgres instead.
 *
 * Its own hook for this, set_wait_callback, will not do: that turns off COPY and large objects for the whole process.
 *
 * The thread then parks under psycopg2's frames, which hold a pthread mutex for the connection. That mutex is of the
 * plain kind, which has no owner to check, so another carrier can unlock it. psycopg2 has no TLS. */
#include "native.h"

static void *(*plain_exec)(void *connection, const char *query);
static PyObject *parking_exec, *callers; /* the second is the set of the identities of the threads that are in the first */

/* Returns 0 to leave the call to libpq. An exception stays set, and psycopg2 raises it when it gets no result. */
static int exec_in_python(void *connection, const char *query, void **result) {
    if (PyErr_Occurred()) return 0;
    PyObject *ident = PyLong_FromUnsignedLong(PyThread_get_thread_ident()), *answer = NULL;
    if (ident && !PySet_Add(callers, ident)) {
        answer = PyObject_CallFunction(parking_exec, "Ny", PyLong_FromVoidPtr(connection), query);
        PySet_Discard(callers, ident);
    }
    Py_XDECREF(ident);
    int is_done = answer != Py_None;
    *result = answer && is_done ? PyLong_AsVoidPtr(answer) : NULL;
    Py_XDECREF(answer);
    return is_done;
}

static void *exec(void *connection, const char *query) {
    Carrier *carrier = here();
    if (!carrier || !carrier->current->fiber || python_activity(carrier) != OUTSIDE_PYTHON) return plain_exec(connection, query);
    void *result;
    PyEval_RestoreThread(carrier->tstate);
    int is_done = exec_in_python(connection, query, &result);
    PyEval_SaveThread();
    return is_done ? result : plain_exec(connection, query);
}

/* Even after a commit or a rollback has failed, psycopg2 delivers the notices that came, and ignores any error in that. A
 * cancellation that is set meanwhile becomes the cause of a SystemError, and must not be cleared with it. */
static void clear_all_but_cancellation(void) {
    PyObject *type, *error, *traceback, *cause = NULL;
    PyErr_Fetch(&type, &error, &traceback);
    if (error && Py_IS_TYPE(error, (PyTypeObject *)PyExc_SystemError)) cause = PyException_GetCause(error);
    Py_XDECREF(type);
    Py_XDECREF(error);
    Py_XDECREF(traceback);
    if (cause && !PyErr_GivenExceptionMatches(cause, PyExc_Exception))
        PyErr_Restore(Py_NewRef(Py_TYPE(cause)), cause, PyException_GetTraceback(cause));
    else Py_XDECREF(cause);
}

static const Hook HOOKS[] = {{"PQexec", exec}, {"PyErr_Clear", clear_all_but_cancellation}, {NULL, NULL}};

/* `inside` is any address in psycopg2, and `plain` is its PQexec. One copy of psycopg2 is served. */
void libpq_host(void *inside, void *plain, PyObject *replacement, PyObject *idents) {
    if (parking_exec) return;
    plain_exec = plain;
    parking_exec = Py_NewRef(replacement);
    callers = Py_NewRef(idents);
    if (image_redirect(inside, HOOKS) > 0) trust_image_at(inside);
}
