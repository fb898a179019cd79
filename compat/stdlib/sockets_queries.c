/* Questions to the kernel about a socket, for the C calls and for Python. */
#include "sockets.h"

#include <fcntl.h>

static _Atomic char low_water_is_used; /* by any socket of the process; until then nobody asks for it */

/* An option of SOL_SOCKET, or -1. */
int option(int fd, int name)
{
    int value = -1;
    getsockopt(fd, SOL_SOCKET, name, &value, &(socklen_t){sizeof value});
    return value;
}

static int low_water(int fd) { return low_water_is_used ? option(fd, SO_RCVLOWAT) : 1; }

/* Whether one try that does not wait, repeated until it gives something, is all that a read comes to. */
int is_plain_read(int fd, int flags) { return !(flags & (MSG_WAITALL | MSG_OOB)) && low_water(fd) <= 1; }

int events_of(int fd, short wanted)
{
    struct pollfd probe = {fd, wanted, 0};
    return poll(&probe, 1, 0) > 0 ? probe.revents : 0;
}

/* A call that has moved some bytes when its connection fails returns their count. Except on a Unix socket, the error
 * is left for the next call, so another try must not take it. */
int holds_error(int fd)
{
    return (events_of(fd, 0) & (POLLERR | POLLHUP)) == (POLLERR | POLLHUP) && option(fd, SO_DOMAIN) != AF_UNIX;
}

/* How long the kernel would let a call on a blocking socket wait; INFINITY for ever. That is up to SO_RCVTIMEO,
 * SO_SNDTIMEO, and an O_NONBLOCK that was set behind Python's back. Another process or a C library can change those at
 * any time, so the answer is never remembered. */
double kernel_limit(int fd, int direction)
{
    int flags = fcntl(fd, F_GETFL);
    if (flags >= 0 && flags & O_NONBLOCK)
        return 0;
    struct timeval limit = {0, 0};
    socklen_t size = sizeof limit;
    getsockopt(fd, SOL_SOCKET, direction == READING ? SO_RCVTIMEO : SO_SNDTIMEO, &limit, &size);
    return limit.tv_sec || limit.tv_usec ? limit.tv_sec + limit.tv_usec * 1e-6 : INFINITY;
}

/* Defines a function of one or two integers, `fd` and `other`. */
#define QUESTION(name, answer) \
    static PyObject *ask_##name(PyObject *Py_UNUSED(module), PyObject *args) \
    { \
        int fd, other = 0; \
        return PyArg_ParseTuple(args, "i|i:" #name, &fd, &other) ? answer : NULL; \
    }

QUESTION(events_of, PyLong_FromLong(events_of(fd, (short)other)))
QUESTION(holds_error, PyBool_FromLong(holds_error(fd)))
QUESTION(is_plain_read, PyBool_FromLong(is_plain_read(fd, other)))
QUESTION(kernel_limit, PyFloat_FromDouble(kernel_limit(fd, other)))
QUESTION(low_water, PyLong_FromLong(low_water(fd)))
QUESTION(option, PyLong_FromLong(option(fd, other)))

static PyObject *heed_low_water(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing))
{
    low_water_is_used = 1;
    Py_RETURN_NONE;
}

PyMethodDef query_methods[] = {
    {"heed_low_water", heed_low_water, METH_NOARGS, NULL},
    {"events_of", ask_events_of, METH_VARARGS, NULL},
    {"holds_error", ask_holds_error, METH_VARARGS, NULL},
    {"is_plain_read", ask_is_plain_read, METH_VARARGS, NULL},
    {"kernel_limit", ask_kernel_limit, METH_VARARGS, NULL},
    {"low_water", ask_low_water, METH_VARARGS, NULL},
    {"option", ask_option, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
