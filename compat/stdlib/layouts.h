/* The leading fields of four private structs in CPython's standard modules, the same from 3.11 to 3.15.
 * Those of a socket and a file are checked against real ones; the others are type-checked where they are read. */
#ifndef TREADLE_LAYOUTS_H
#define TREADLE_LAYOUTS_H

#include <Python.h>

typedef struct { /* _socket.socket */
    PyObject_HEAD
    int fd, family, type, protocol;
    void *error_handler;
    int64_t timeout; /* nanoseconds; negative if the socket blocks for ever */
} Socket;

typedef struct { /* _io.FileIO */
    PyObject_HEAD
    int fd;
    unsigned created : 1, readable : 1, others : 5;
    char finalizing;
    struct stat *status_at_open; /* from 3.14. Without a GIL, another thread may free it at any time. */
} File;
#if PY_MINOR_VERSION >= 14 && !defined(Py_GIL_DISABLED)
#define KEEPS_STATUS 1
#else
#define KEEPS_STATUS 0
#endif

typedef struct { /* _ssl._SSLSocket */
    PyObject_HEAD
    PyObject *socket; /* a weak reference, from which each call reads the time-out */
    void *ssl;        /* OpenSSL's record */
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
