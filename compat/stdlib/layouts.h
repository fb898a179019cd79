/* The leading fields of three private structs in CPython's standard modules, the same from 3.11 to 3.15.
 * `sockets.py` checks the first against a real socket; the others are type-checked where they are read. */
#ifndef TREADLE_LAYOUTS_H
#define TREADLE_LAYOUTS_H

#include <Python.h>

typedef struct { /* _socket.socket */
    PyObject_HEAD
    int fd, family, type, protocol;
    void *error_handler;
    int64_t timeout; /* nanoseconds; negative if the socket blocks for ever */
} Socket;

typedef struct { /* _ssl._SSLSocket */
    PyObject_HEAD
    PyObject *socket; /* a weak reference, from which each call reads the time-out */
} TlsConnection;

typedef struct { /* select.poll() */
    PyObject_HEAD
    PyObject *registered; /* a dict from descriptor to event mask */
} Poll;

#ifndef Py_BEGIN_CRITICAL_SECTION
#define Py_BEGIN_CRITICAL_SECTION(object) {
#define Py_END_CRITICAL_SECTION() }
#endif

#endif
