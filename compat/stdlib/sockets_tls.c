/* A TLS call's tries, in which OpenSSL sees a socket that does not block, and its waits. tls.py has the loop. */
#include "sockets.h"

#include <dlfcn.h>
#include <sys/ioctl.h>

static PyObject *park_tls(PyObject *Py_UNUSED(module), PyObject *args)
{
    Call call = {0};
    PyObject *seen = Py_None;
    if (!PyArg_ParseTuple(args, "O!p|dpO:park_tls", socket_type, &call.socket, &call.direction, &call.deadline,
                          &call.overdue, &seen))
        return NULL;
    call.seen = seen == Py_None ? NULL : Py_NewRef(seen);
    if (call.socket->timeout < 0) /* CPython calls OpenSSL again whenever the kernel's limit ends a wait */
        call.began = call.deadline = INFINITY;
    PyObject *state =
        park(&call) < 0 ? NULL : Py_BuildValue("diO", call.deadline, call.overdue, call.seen ? call.seen : Py_None);
    end_call(&call);
    return state;
}

/* Makes the descriptor of a blocking socket non-blocking, or undoes that. */
static void unblock(Socket *socket, int on)
{
    if (socket->timeout < 0)
        ioctl(fd_of(socket), FIONBIO, &on);
}

static void exchange_socket(TlsConnection *connection, PyObject **reference)
{
    Py_BEGIN_CRITICAL_SECTION(connection);
    PyObject *previous = connection->socket;
    connection->socket = *reference;
    *reference = previous;
    Py_END_CRITICAL_SECTION();
}

static void do_nothing(void) {}

/* OpenSSL keeps a queue of errors for each OS thread, and takes any that it finds there for those of its latest call.
 * CPython does not always empty it, so one green thread's broken pipe would fail the next call on its carrier. */
static void forget_earlier_errors(TlsConnection *connection)
{
    static void (*_Atomic clear)(void);
    if (!clear) {
        Dl_info module;
        int is_found = dladdr((void *)Py_TYPE(connection)->tp_dealloc, &module);
        void *library = is_found ? dlopen(module.dli_fname, RTLD_LAZY | RTLD_NOLOAD) : NULL;
        void *function = dlsym(library ? library : RTLD_DEFAULT, "ERR_clear_error");
        clear = function ? (void (*)(void))function : do_nothing;
    }
    clear();
}

static PyObject *attempt_tls(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *method, *arguments, *result = NULL;
    Socket *socket;
    if (!PyArg_ParseTuple(args, "OO!O!:attempt_tls", &method, socket_type, &socket, &PyTuple_Type, &arguments))
        return NULL;
    TlsConnection *connection = (TlsConnection *)PyTuple_GetItem(arguments, 0);
    if (!connection)
        return NULL;
    if (strcmp(Py_TYPE(connection)->tp_name, "_ssl._SSLSocket") || !connection->socket ||
        !PyWeakref_CheckRef(connection->socket))
        return PyErr_Format(PyExc_TypeError, "expected a TLS connection over a socket, not %R", connection);
    Socket *twin = make_twin(socket);
    if (!twin)
        return NULL;
    PyObject *reference = PyWeakref_NewRef((PyObject *)twin, NULL);
    if (reference) {
        unblock(socket, 1);
        exchange_socket(connection, &reference);
        forget_earlier_errors(connection);
        result = PyObject_Call(method, arguments, NULL);
        exchange_socket(connection, &reference);
        unblock(socket, 0);
        Py_DECREF(reference);
    }
    drop_twin(twin);
    return result;
}

PyMethodDef tls_methods[] = {
    {"attempt_tls", attempt_tls, METH_VARARGS, NULL},
    {"park_tls", park_tls, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
