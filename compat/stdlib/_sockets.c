/* Socket calls that try without blocking, and park only when the kernel says that they would have blocked.
 *
 * The four calls that carry most traffic go straight to the kernel and keep the GIL. They return DECLINED for
 * anything unusual, which leaves it to CPython's own code. The other calls run CPython's code on a twin: a second
 * socket object with the same descriptor and a time-out of zero. The user's socket never changes.
 */
#include "layouts.h"

#include <fcntl.h>
#include <stddef.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <time.h>

enum { READING, WRITING };

/* With these a call on a blocking socket either never waits, or waits for more than readiness. */
#define UNUSUAL_FLAGS (MSG_DONTWAIT | MSG_ERRQUEUE | MSG_OOB | MSG_WAITALL)

static PyTypeObject *socket_type, *twin_type;
static PyObject *declined, *checkpoint, *wait_again;

static int fd_of(Socket *socket) { return __atomic_load_n(&socket->fd, __ATOMIC_RELAXED); }

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec * 1e-9;
}

static int fail(int error)
{
    errno = error;
    PyErr_SetFromErrno(PyExc_OSError);
    return -1;
}

static int succeeded(PyObject *result)
{
    Py_XDECREF(result);
    return result != NULL;
}

/* How long the kernel would let a call on a blocking socket wait; INFINITY for ever. That is up to SO_RCVTIMEO,
 * SO_SNDTIMEO, and an O_NONBLOCK that was set behind Python's back. Another process or a C library can change those at
 * any time, so the answer is never remembered. */
static double kernel_limit(Socket *socket, int direction)
{
    int flags = fcntl(fd_of(socket), F_GETFL);
    if (flags >= 0 && flags & O_NONBLOCK)
        return 0;
    struct timeval limit = {0, 0};
    socklen_t size = sizeof limit;
    getsockopt(fd_of(socket), SOL_SOCKET, direction == READING ? SO_RCVTIMEO : SO_SNDTIMEO, &limit, &size);
    return limit.tv_sec || limit.tv_usec ? limit.tv_sec + limit.tv_usec * 1e-6 : INFINITY;
}

static int time_out(Socket *socket)
{
    if (socket->timeout <= 0)
        return fail(EAGAIN);
    PyErr_SetString(PyExc_TimeoutError, "timed out");
    return -1;
}

/* Returns 1 if it is worth trying again, 0 if the time ran out, or -1 with an exception set. */
static int wait_for(Socket *socket, int direction, double seconds)
{
    int fd = fd_of(socket);
    if (fd < 0)
        return fail(EBADF);
    if (seconds <= 0)
        return 0;
    PyObject *number = PyLong_FromLong(fd), *timeout = isinf(seconds) ? Py_NewRef(Py_None) : PyFloat_FromDouble(seconds);
    PyObject *args[] = {(PyObject *)socket, number, direction == WRITING ? Py_True : Py_False, timeout};
    int ready = number && timeout && succeeded(PyObject_Vectorcall(wait_again, args, 4, NULL));
    Py_XDECREF(number);
    Py_XDECREF(timeout);
    if (ready)
        return 1;
    if (!PyErr_ExceptionMatches(PyExc_TimeoutError))
        return -1;
    PyErr_Clear();
    return 0;
}

/* Asking for the kernel's limit takes two system calls. So a descriptor whose last wait had no limit and was brief first
 * waits briefly without asking. A wrong guess, as when two descriptors share a slot, delays a time-out by that much. */
#define BRIEF 0.005
static _Atomic char was_brief[4096];

/* Parks until it is worth trying again. Returns -1 with an exception set. `*deadline` is 0 before a call's first wait,
 * and minus the time when that began if the limit has yet to be asked for. */
static int park(Socket *socket, int direction, double *deadline)
{
    _Atomic char *brief = &was_brief[(unsigned)fd_of(socket) % sizeof was_brief];
    double start = now();
    int outcome;
    if (*deadline == 0 && socket->timeout < 0 && *brief) {
        *deadline = -start;
        if ((outcome = wait_for(socket, direction, BRIEF)) == 0)
            *brief = 0;
        return outcome < 0 ? -1 : 0;
    }
    if (*deadline <= 0) {
        double limit = socket->timeout >= 0 ? socket->timeout * 1e-9 : kernel_limit(socket, direction);
        *deadline = (*deadline ? -*deadline : start) + limit;
    }
    outcome = wait_for(socket, direction, *deadline - start);
    *brief = isinf(*deadline) && now() - start < BRIEF;
    return outcome > 0 ? 0 : outcome < 0 ? -1 : time_out(socket);
}

/* One try: a count, or a negated errno. Not inlined, so that the address of errno is never kept across a switch. */
static __attribute__((noinline)) Py_ssize_t transfer(Socket *socket, int direction, char *data, size_t size, int flags)
{
    flags |= MSG_DONTWAIT;
    int fd = fd_of(socket);
    ssize_t count = direction == READING ? recv(fd, data, size, flags) : send(fd, data, size, flags);
    return count < 0 ? -errno : count;
}

/* After a failed try: 0 to try again, or -1 with an exception set. */
static int recover(Socket *socket, int direction, Py_ssize_t outcome, double *deadline)
{
    if (outcome == -EINTR)
        return 0;
    return outcome == -EAGAIN ? park(socket, direction, deadline) : fail((int)-outcome);
}

/* The optional argument at `index`, 0 if it is absent, or -1 if CPython should be left to reject it. */
static Py_ssize_t number_at(PyObject *const *args, Py_ssize_t count, Py_ssize_t index)
{
    Py_ssize_t value = index < count ? PyNumber_AsSsize_t(args[index], PyExc_OverflowError) : 0;
    if (value < 0)
        PyErr_Clear();
    return value;
}

static Socket *socket_at(PyObject *const *args, Py_ssize_t count, Py_ssize_t index)
{
    if (index < count && socket_type && PyObject_TypeCheck(args[index], socket_type))
        return (Socket *)args[index];
    PyErr_SetString(PyExc_TypeError, "expected a socket");
    return NULL;
}

static int can_park(Socket *socket, Py_ssize_t flags)
{
    if (flags < 0 || flags > INT_MAX)
        return 0;
    return socket->timeout > 0 || (socket->timeout < 0 && !(flags & UNUSUAL_FLAGS));
}

static int borrow(PyObject *object, Py_buffer *view, int flags)
{
    if (PyObject_GetBuffer(object, view, flags) == 0)
        return 1;
    PyErr_Clear();
    return 0;
}

static PyObject *socket_recv(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count)
{
    Socket *socket = socket_at(args, count, 0);
    if (!socket)
        return NULL;
    Py_ssize_t size = number_at(args, count, 1), flags = number_at(args, count, 2);
    if (count > 3 || size <= 0 || !can_park(socket, flags))
        return Py_NewRef(declined);
    if (!succeeded(PyObject_CallNoArgs(checkpoint)))
        return NULL;
    for (double deadline = 0;;) {
        PyObject *data = PyBytes_FromStringAndSize(NULL, size); /* made for each try: a parked reader holds none */
        if (!data)
            return NULL;
        Py_ssize_t outcome = transfer(socket, READING, PyBytes_AS_STRING(data), size, (int)flags);
        if (outcome >= 0)
            return _PyBytes_Resize(&data, Py_MIN(outcome, size)) < 0 ? NULL : data;
        Py_DECREF(data);
        if (recover(socket, READING, outcome, &deadline) < 0)
            return NULL;
    }
}

static PyObject *receive_into(Socket *socket, char *data, Py_ssize_t size, int flags)
{
    if (!succeeded(PyObject_CallNoArgs(checkpoint)))
        return NULL;
    for (double deadline = 0;;) {
        Py_ssize_t outcome = transfer(socket, READING, data, size, flags);
        if (outcome >= 0)
            return PyLong_FromSsize_t(outcome);
        if (recover(socket, READING, outcome, &deadline) < 0)
            return NULL;
    }
}

static PyObject *socket_recv_into(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count)
{
    Socket *socket = socket_at(args, count, 0);
    if (!socket)
        return NULL;
    Py_buffer view;
    Py_ssize_t size = number_at(args, count, 2), flags = number_at(args, count, 3);
    if (count < 2 || count > 4 || size < 0 || !can_park(socket, flags) || !borrow(args[1], &view, PyBUF_WRITABLE))
        return Py_NewRef(declined);
    PyObject *result = view.len == 0 || size > view.len
                           ? Py_NewRef(declined)
                           : receive_into(socket, view.buf, size ? size : view.len, (int)flags);
    PyBuffer_Release(&view);
    return result;
}

/* Sends some of the view, or the whole of it. Adds to `*sent`, and returns -1 with an exception set on failure. */
static int send_view(Socket *socket, Py_buffer *view, int flags, int whole, Py_ssize_t *sent)
{
    if (!succeeded(PyObject_CallNoArgs(checkpoint)))
        return -1;
    for (double deadline = 0;;) {
        Py_ssize_t outcome = transfer(socket, WRITING, (char *)view->buf + *sent, view->len - *sent, flags);
        if (outcome >= 0 && ((*sent += outcome) == view->len || !whole))
            return 0;
        if (outcome < 0 && recover(socket, WRITING, outcome, &deadline) < 0)
            return -1;
    }
}

static PyObject *send_data(PyObject *const *args, Py_ssize_t count, int is_sendall)
{
    Socket *socket = socket_at(args, count, 0);
    if (!socket)
        return NULL;
    Py_buffer view;
    Py_ssize_t flags = number_at(args, count, 2), sent = 0;
    if (count < 2 || count > 3 || !can_park(socket, flags) || !borrow(args[1], &view, PyBUF_SIMPLE))
        return Py_NewRef(declined);
    /* The kernel's blocking `send` returns only when all is sent, or with the count so far if it then fails. */
    int status = send_view(socket, &view, (int)flags, is_sendall || socket->timeout < 0, &sent);
    PyBuffer_Release(&view);
    if (status < 0) {
        if (is_sendall || !sent || !PyErr_ExceptionMatches(PyExc_OSError))
            return NULL;
        PyErr_Clear();
    }
    return is_sendall ? Py_NewRef(Py_None) : PyLong_FromSsize_t(sent);
}

static PyObject *socket_send(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count)
{
    return send_data(args, count, 0);
}

static PyObject *socket_sendall(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count)
{
    return send_data(args, count, 1);
}

static PyObject *socket_park(PyObject *Py_UNUSED(module), PyObject *args)
{
    Socket *socket;
    int writing;
    double deadline;
    if (!PyArg_ParseTuple(args, "O!pd:park", socket_type, &socket, &writing, &deadline))
        return NULL;
    return park(socket, writing, &deadline) < 0 ? NULL : PyFloat_FromDouble(deadline);
}

static Socket *make_twin(Socket *socket)
{
    Socket *twin = (Socket *)twin_type->tp_alloc(twin_type, 0);
    if (twin) {
        memcpy(&twin->fd, &socket->fd, socket_type->tp_basicsize - offsetof(Socket, fd));
        twin->timeout = 0;
    }
    return twin;
}

static void drop_twin(Socket *twin)
{
    twin->fd = -1; /* or its finalizer would close the descriptor */
    Py_DECREF(twin);
}

static PyObject *attempt(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *method, *rest;
    Socket *socket;
    if (!PyArg_ParseTuple(args, "OO!O!:attempt", &method, socket_type, &socket, &PyTuple_Type, &rest))
        return NULL;
    Socket *twin = make_twin(socket);
    if (!twin)
        return NULL;
    PyObject *bound = PyMethod_New(method, (PyObject *)twin);
    PyObject *result = bound ? PyObject_Call(bound, rest, NULL) : NULL;
    Py_XDECREF(bound);
    drop_twin(twin);
    return result;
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
        result = PyObject_Call(method, arguments, NULL);
        exchange_socket(connection, &reference);
        unblock(socket, 0);
        Py_DECREF(reference);
    }
    drop_twin(twin);
    return result;
}

static PyObject *describe(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count)
{
    Socket *socket = socket_at(args, count, 0);
    return socket ? Py_BuildValue("iL", socket->fd, (long long)socket->timeout) : NULL;
}

static PyObject *registered(PyObject *Py_UNUSED(module), PyObject *poll)
{
    if (strcmp(Py_TYPE(poll)->tp_name, "select.poll") || !PyDict_CheckExact(((Poll *)poll)->registered))
        return PyErr_Format(PyExc_TypeError, "expected a poll object, not %R", poll);
    return PyDict_Copy(((Poll *)poll)->registered);
}

static PyObject *configure(PyObject *Py_UNUSED(module), PyObject *args)
{
    if (!PyArg_ParseTuple(args, "O!O!OOO:configure", &PyType_Type, &socket_type, &PyType_Type, &twin_type, &declined,
                          &checkpoint, &wait_again))
        return NULL;
    Py_INCREF(args); /* keeps all five alive */
    Py_RETURN_NONE;
}

#define FAST(function) (PyCFunction)(void (*)(void)) function, METH_FASTCALL

static PyMethodDef methods[] = { /* documented in _sockets.pyi */
    {"configure", configure, METH_VARARGS, NULL},
    {"describe", FAST(describe), NULL},
    {"recv", FAST(socket_recv), NULL},
    {"recv_into", FAST(socket_recv_into), NULL},
    {"send", FAST(socket_send), NULL},
    {"sendall", FAST(socket_sendall), NULL},
    {"park", socket_park, METH_VARARGS, NULL},
    {"attempt", attempt, METH_VARARGS, NULL},
    {"attempt_tls", attempt_tls, METH_VARARGS, NULL},
    {"registered", registered, METH_O, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, .m_name = "treadle.compat.stdlib._sockets", .m_size = -1, .m_methods = methods,
};

PyMODINIT_FUNC PyInit__sockets(void)
{
    PyObject *module = PyModule_Create(&definition);
#ifdef Py_GIL_DISABLED
    if (module)
        PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED);
#endif
    return module;
}
