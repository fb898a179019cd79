/* Socket calls that try without blocking, and park only when the kernel says that they would have blocked.
 *
 * The four calls that carry most traffic go straight to the kernel and keep the GIL. They return DECLINED for
 * arguments that CPython should reject, and pass unusual reads on to Python. The other calls run CPython's code on a
 * twin: a second socket object with the same descriptor and a time-out of zero. The user's socket never changes.
 */
#include "module.h"
#include "sockets.h"

/* With these a call on a blocking socket is left to the kernel. It does not wait, except to send urgent data. */
#define UNUSUAL_FLAGS (MSG_DONTWAIT | MSG_ERRQUEUE | MSG_OOB)

PyTypeObject *socket_type, *twin_type;
PyObject *declined, *wait_again, *wait_for_news, *release;
static PyObject *checkpoint, *unusual_recv, *unusual_recv_into;

/* One try: a count, or a negated errno. Not inlined, so that the address of errno is never kept across a switch. */
static __attribute__((noinline)) Py_ssize_t transfer(Call *call, char *data, size_t size, int flags)
{
    flags |= call->has_ended ? 0 : MSG_DONTWAIT;
    int fd = fd_of(call->socket);
    ssize_t count = call->direction == READING ? recv_now(fd, data, size, flags) : send_now(fd, data, size, flags);
    return count < 0 ? -errno : count;
}

/* After a failed try: 0 to try again, or -1 with an exception set. */
static int recover(Call *call, Py_ssize_t outcome)
{
    if (outcome == -EINTR)
        return 0;
    int connecting = outcome == -EINPROGRESS && call->socket->timeout < 0; /* as TCP_FASTOPEN_CONNECT allows */
    return outcome == -EAGAIN || connecting ? park(call) : fail((int)-outcome);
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

/* Reads into `data`. Returns the count, or -1 with an exception set. `data` may be shared while the thread is parked. */
static Py_ssize_t read_some(Call *call, char *data, Py_ssize_t size, int flags)
{
    Py_ssize_t outcome;
    while ((outcome = transfer(call, data, size, flags)) < 0)
        if (recover(call, outcome) < 0)
            return -1;
    return outcome;
}

/* A parked reader holds no buffer. With a GIL all readers can share one, and a result need not be shrunk. */
#ifdef Py_GIL_DISABLED
static char shared[1];
#else
static char shared[65536];
#endif

static PyObject *receive(Call *call, Py_ssize_t size, int flags)
{
    if ((size_t)size <= sizeof shared && sizeof shared > 1 && !flags) { /* with MSG_TRUNC, nothing may be copied */
        Py_ssize_t count = read_some(call, shared, size, flags);
        return count < 0 ? NULL : PyBytes_FromStringAndSize(shared, count);
    }
    for (;;) {
        PyObject *data = PyBytes_FromStringAndSize(NULL, size);
        if (!data)
            return NULL;
        Py_ssize_t outcome = transfer(call, PyBytes_AS_STRING(data), size, flags);
        if (outcome >= 0)
            return _PyBytes_Resize(&data, Py_MIN(outcome, size)) < 0 ? NULL : data;
        Py_DECREF(data);
        if (recover(call, outcome) < 0)
            return NULL;
    }
}

static int begin_read(Call *call)
{
    return succeeded(PyObject_CallNoArgs(checkpoint)) ? park_for_reply(call) : -1;
}

static PyObject *socket_recv(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count)
{
    Socket *socket = socket_at(args, count, 0);
    if (!socket)
        return NULL;
    Py_ssize_t size = number_at(args, count, 1), flags = number_at(args, count, 2);
    if (count > 3 || size <= 0 || !can_park(socket, flags))
        return Py_NewRef(declined);
    if (!is_plain_read(fd_of(socket), (int)flags))
        return PyObject_Vectorcall(unusual_recv, args, count, NULL);
    Call call = {.socket = socket, .direction = READING};
    PyObject *data = begin_read(&call) < 0 ? NULL : receive(&call, size, (int)flags);
    note_read(&call, data && !flags && 0 < PyBytes_GET_SIZE(data) && PyBytes_GET_SIZE(data) < size);
    end_call(&call);
    return data;
}

static PyObject *receive_into(Socket *socket, char *data, Py_ssize_t size, int flags)
{
    Call call = {.socket = socket, .direction = READING};
    Py_ssize_t outcome = begin_read(&call) < 0 ? -1 : read_some(&call, data, size, flags);
    note_read(&call, !flags && 0 < outcome && outcome < size);
    end_call(&call);
    return outcome < 0 ? NULL : PyLong_FromSsize_t(outcome);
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
    PyObject *result;
    if (view.len == 0 || size > view.len)
        result = Py_NewRef(declined);
    else if (is_plain_read(fd_of(socket), (int)flags))
        result = receive_into(socket, view.buf, size ? size : view.len, (int)flags);
    else
        result = PyObject_Vectorcall(unusual_recv_into, args, count, NULL);
    PyBuffer_Release(&view);
    return result;
}

/* Adds to `*sent`, and returns -1 with an exception set on failure.
 *
 * The kernel's blocking `send` returns only when all is sent, or with the count so far if it then fails. SO_SNDTIMEO
 * limits one such call, of which `sendall` makes as many as it takes. On a Unix socket it limits each wait for room. */
static int send_view(Call *call, Py_buffer *view, int flags, int is_sendall, Py_ssize_t *sent)
{
    int blocking = call->socket->timeout < 0;
    for (;;) {
        Py_ssize_t outcome = transfer(call, (char *)view->buf + *sent, view->len - *sent, flags);
        if (outcome < 0) {
            if (recover(call, outcome) < 0)
                return -1;
            if (*sent && !is_sendall && holds_error(fd_of(call->socket)))
                return 0;
        } else if ((*sent += outcome) == view->len || !(is_sendall || blocking)) {
            return 0;
        } else if (blocking && !isinf(call->deadline) && (is_sendall || call->socket->family == AF_UNIX)) {
            call->began = call->deadline = call->overdue = 0;
        }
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
    Call call = {.socket = socket, .direction = WRITING};
    int status = succeeded(PyObject_CallNoArgs(checkpoint)) ? send_view(&call, &view, (int)flags, is_sendall, &sent) : -1;
    end_call(&call);
    note_write(socket);
    PyBuffer_Release(&view);
    if (status < 0) {
        if (is_sendall || !sent || !raised_errno())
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

static PyObject *call_on_twin(PyObject *method, Socket *socket, PyObject *args, int fd)
{
    Socket *twin = make_twin(socket);
    if (!twin)
        return NULL;
    twin->fd = fd;
    PyObject *bound = PyMethod_New(method, (PyObject *)twin);
    PyObject *result = bound ? PyObject_Call(bound, args, NULL) : NULL;
    Py_XDECREF(bound);
    drop_twin(twin);
    return result;
}

static PyObject *attempt(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *method, *rest;
    Socket *socket;
    int fd;
    if (!PyArg_ParseTuple(args, "iOO!O!:attempt", &fd, &method, socket_type, &socket, &PyTuple_Type, &rest))
        return NULL;
    return call_on_twin(method, socket, rest, fd);
}

/* Whether the exception that is set stands for EAGAIN. If so it is cleared. */
static int would_block(void)
{
    int again = PyErr_ExceptionMatches(PyExc_BlockingIOError) && raised_errno() == EAGAIN;
    if (again)
        PyErr_Clear();
    return again;
}

static PyObject *retry(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *method, *rest, *result;
    Call call = {0};
    if (!PyArg_ParseTuple(args, "OO!O!p:retry", &method, socket_type, &call.socket, &PyTuple_Type, &rest,
                          &call.direction))
        return NULL;
    do
        result = call.has_ended ? Py_NewRef(declined) : call_on_twin(method, call.socket, rest, fd_of(call.socket));
    while (!result && would_block() && park(&call) == 0);
    end_call(&call);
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

static PyObject *end_connecting(PyObject *Py_UNUSED(module), PyObject *args)
{
    int fd;
    if (!PyArg_ParseTuple(args, "i:end_connecting", &fd))
        return NULL;
    struct sockaddr_storage peer;
    socklen_t size = sizeof peer;
    if (getpeername(fd, (struct sockaddr *)&peer, &size) == 0)
        return PyLong_FromLong(connect(fd, (struct sockaddr *)&peer, size) == 0 || errno == EISCONN ? 0 : errno);
    int error = option(fd, SO_ERROR);
    peer = (struct sockaddr_storage){.ss_family = AF_UNSPEC};
    connect(fd, (struct sockaddr *)&peer, sizeof peer);
    return PyLong_FromLong(error > 0 ? error : ECONNABORTED);
}

static PyObject *configure(PyObject *Py_UNUSED(module), PyObject *args)
{
    if (!PyArg_ParseTuple(args, "O!O!OOOOOOO:configure", &PyType_Type, &socket_type, &PyType_Type, &twin_type, &declined,
                          &checkpoint, &wait_again, &wait_for_news, &release, &unusual_recv, &unusual_recv_into))
        return NULL;
    Py_INCREF(args); /* keeps them all alive */
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = { /* documented in _sockets.pyi */
    {"configure", configure, METH_VARARGS, NULL},
    {"describe", FAST(describe), NULL},
    {"recv", FAST(socket_recv), NULL},
    {"recv_into", FAST(socket_recv_into), NULL},
    {"send", FAST(socket_send), NULL},
    {"sendall", FAST(socket_sendall), NULL},
    {"attempt", attempt, METH_VARARGS, NULL},
    {"retry", retry, METH_VARARGS, NULL},
    {"end_connecting", end_connecting, METH_VARARGS, NULL},
    {"registered", registered, METH_O, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = DEFINITION("_sockets", methods);

PyMODINIT_FUNC PyInit__sockets(void)
{
    PyObject *module = create_module(&definition);
    if (module && (PyModule_AddFunctions(module, query_methods) || PyModule_AddFunctions(module, tls_methods)))
        Py_CLEAR(module);
    return module;
}
