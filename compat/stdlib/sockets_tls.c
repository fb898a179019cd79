/* A TLS call's tries, in which OpenSSL sees a socket that does not block, and its waits. tls.py has the loop. */
#include "sockets.h"

#include <stdatomic.h>

static PyObject *waiting_socket(PyObject *Py_UNUSED(module), PyObject *owner)
{
    Socket *socket = (Socket *)owner;
    int waits = PyObject_TypeCheck(owner, socket_type) && socket->timeout != 0 && fd_of(socket) >= 0;
    return Py_NewRef(waits ? owner : Py_None);
}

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

/* The arguments begin with a socket and its connection. */
static TlsConnection *connection_in(PyObject *const *args, Py_ssize_t count)
{
    if (count >= 2 && PyObject_TypeCheck(args[0], socket_type) && Py_IS_TYPE(args[1], connection_type))
        return (TlsConnection *)args[1];
    PyErr_SetString(PyExc_TypeError, "expected a socket and its TLS connection");
    return NULL;
}

/* A try that finds nothing costs far more than asking the kernel. */
static PyObject *await_reply(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count)
{
    TlsConnection *connection = connection_in(args, count);
    if (!connection)
        return NULL;
    Call call = {.socket = (Socket *)args[0], .direction = READING};
    int64_t timeout = call.socket->timeout;
    int waits = awaits_reply(call.socket) && holds_no_input(connection) && !events_of(fd_of(call.socket), POLLIN);
    int status = waits ? park_briefly(&call) : 0;
    end_call(&call);
    return status < 0 ? NULL : PyFloat_FromDouble(waits && timeout > 0 ? call.began + timeout * 1e-9 : 0);
}

/* ---- The twin. The connection knows it by a weak reference, and the two are kept from one try for the next. ---- */

static PyObject *_Atomic spare_references[8]; /* each keeps its twin alive */

static Socket *referent(PyObject *reference) { return (Socket *)((PyWeakReference *)reference)->wr_object; }

static PyObject *take_twin(Socket *socket)
{
    PyObject *reference = atomic_exchange(&spare_references[fd_of(socket) & 7], NULL);
    if (reference) {
        copy_to_twin(referent(reference), socket);
        return reference;
    }
    Socket *twin = make_twin(socket);
    if (twin && !(reference = PyWeakref_NewRef((PyObject *)twin, NULL)))
        drop_twin(twin);
    return reference;
}

static void put_twin_back(PyObject *reference)
{
    Socket *twin = referent(reference);
    int slot = twin->fd & 7;
    twin->fd = -1;
    if (Py_REFCNT(twin) == 1 && !(reference = atomic_exchange(&spare_references[slot], reference)))
        return;
    twin = referent(reference);
    Py_DECREF(reference);
    drop_twin(twin);
}

/* Only one try at a time may give the connection a twin. Returns whether the swap was made. */
static int swap_socket(TlsConnection *connection, PyObject **reference, int begins)
{
    int swaps;
    Py_BEGIN_CRITICAL_SECTION(connection);
    PyObject *previous = connection->socket;
    if ((swaps = !begins || !Py_IS_TYPE(referent(previous), twin_type))) {
        connection->socket = *reference;
        *reference = previous;
    }
    Py_END_CRITICAL_SECTION();
    return swaps;
}

static PyObject *attempt_tls(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count)
{
    TlsConnection *connection = connection_in(args, count);
    if (!connection)
        return NULL;
    if (count != 5 || !PyTuple_Check(args[3]) || !connection->socket || !PyWeakref_CheckRef(connection->socket))
        return PyErr_Format(PyExc_TypeError, "expected a call on a TLS connection over a socket");
    Socket *socket = (Socket *)args[0];
    if (is_trying(socket)) /* this is a callback of that try */
        return PyObject_Call(args[2], args[3], NULL);
    PyObject *reference = take_twin(socket), *result;
    if (!reference)
        return NULL;
    if (swap_socket(connection, &reference, 1)) {
        Try try = begin_try(socket);
        result = PyObject_Call(args[2], args[3], NULL);
        end_try(socket, try);
        swap_socket(connection, &reference, 0);
        if (args[4] == Py_True)
            note_read(&(Call){.socket = socket}, 0);
        else
            note_write(socket);
    } else {
        result = Py_NewRef(declined);
    }
    put_twin_back(reference);
    return result;
}

PyMethodDef tls_methods[] = {
    {"find_openssl", find_openssl, METH_O, NULL},
    {"waiting_socket", waiting_socket, METH_O, NULL},
    {"await_reply", FAST(await_reply), NULL},
    {"attempt_tls", FAST(attempt_tls), NULL},
    {"park_tls", park_tls, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
