/* A TLS call's tries, in which OpenSSL sees a socket that does not block, and its waits. tls.py has the loop. */
#include "sockets.h"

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

/* A try that finds nothing costs far more than asking the kernel. */
static PyObject *lacks_reply(PyObject *Py_UNUSED(module), PyObject *sock)
{
    if (!PyObject_TypeCheck(sock, socket_type))
        return PyErr_Format(PyExc_TypeError, "expected a socket, not %R", sock);
    Socket *socket = (Socket *)sock;
    return PyBool_FromLong(awaits_reply(socket) && !events_of(fd_of(socket), POLLIN));
}

static PyObject *await_reply(PyObject *Py_UNUSED(module), PyObject *sock)
{
    if (!PyObject_TypeCheck(sock, socket_type))
        return PyErr_Format(PyExc_TypeError, "expected a socket, not %R", sock);
    Call call = {.socket = (Socket *)sock, .direction = READING};
    int64_t timeout = call.socket->timeout;
    int status = park_briefly(&call);
    end_call(&call);
    return status < 0 ? NULL : PyFloat_FromDouble(timeout < 0 ? 0 : call.began + timeout * 1e-9);
}

static void exchange_socket(TlsConnection *connection, PyObject **reference)
{
    Py_BEGIN_CRITICAL_SECTION(connection);
    PyObject *previous = connection->socket;
    connection->socket = *reference;
    *reference = previous;
    Py_END_CRITICAL_SECTION();
}

static PyObject *attempt_tls(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *method, *arguments, *result = NULL;
    Socket *socket;
    int reads;
    if (!PyArg_ParseTuple(args, "OO!O!p:attempt_tls", &method, socket_type, &socket, &PyTuple_Type, &arguments, &reads))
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
        Try try = begin_try(socket);
        exchange_socket(connection, &reference);
        result = PyObject_Call(method, arguments, NULL);
        exchange_socket(connection, &reference);
        end_try(socket, try);
        if (reads)
            note_read(&(Call){.socket = socket}, 0);
        else
            note_write(socket);
        Py_DECREF(reference);
    }
    drop_twin(twin);
    return result;
}

PyMethodDef tls_methods[] = {
    {"attempt_tls", attempt_tls, METH_VARARGS, NULL},
    {"find_openssl", find_openssl, METH_O, NULL},
    {"lacks_reply", lacks_reply, METH_O, NULL},
    {"await_reply", await_reply, METH_O, NULL},
    {"park_tls", park_tls, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
