"""System calls that do not wait, and so keep the GIL. syscalls.py has the same names, and says what they promise."""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from libc.errno cimport EAGAIN, EBADF, EINTR, ENOSYS, EOPNOTSUPP, EPERM, errno
from posix.fcntl cimport F_GETFL, O_ACCMODE, O_CLOEXEC, fcntl
from posix.stat cimport S_IFMT, S_IFSOCK, fstat, struct_stat
from posix.uio cimport iovec

from .directions cimport READ

import os

cdef extern from "<fcntl.h>" nogil:
    enum: SPLICE_F_NONBLOCK
    ssize_t vmsplice(int fd, const iovec *parts, size_t count, unsigned flags)

cdef extern from "<unistd.h>" nogil:
    int close_descriptor "close"(int fd)
    ssize_t read(int fd, void *data, size_t size)
    ssize_t write(int fd, const void *data, size_t size)
    int dup3(int source, int fd, int flags)

cdef extern from "<poll.h>" nogil:
    enum: POLLIN, POLLOUT, POLLNVAL
    struct pollfd:
        int fd
        short events, revents
    int poll(pollfd *fds, unsigned long count, int milliseconds)

cdef extern from "<sys/socket.h>" nogil:
    enum: MSG_DONTWAIT
    ssize_t recv(int fd, void *data, size_t size, int flags)
    ssize_t send(int fd, const void *data, size_t size, int flags)

cdef extern from "<sys/uio.h>" nogil:
    enum: RWF_NOWAIT
    ssize_t preadv2(int fd, const iovec *parts, int count, long offset, int flags)
    ssize_t pwritev2(int fd, const iovec *parts, int count, long offset, int flags)


cdef object failure(int error):
    return OSError(error, os.strerror(error))


cdef object unfinished(int error):
    if error != EAGAIN and error != EINTR:
        raise failure(error)
    return None


cdef object refused(int error):
    if error == EOPNOTSUPP or error == ENOSYS:
        raise NotImplementedError
    return unfinished(error)


cpdef tuple identify(int fd):
    cdef struct_stat status
    if fstat(fd, &status):
        raise failure(errno)
    return status.st_mode & S_IFMT, status.st_dev, status.st_ino


cpdef bint is_ready(int fd, int direction) except -1:
    cdef pollfd probe = pollfd(fd, POLLIN if direction == READ else POLLOUT, 0)
    while poll(&probe, 1, 0) < 0:
        if errno != EINTR:
            raise failure(errno)
    if probe.revents & POLLNVAL:
        raise failure(EBADF)
    return probe.revents != 0


def access_mode(int fd):
    cdef int flags = fcntl(fd, F_GETFL)
    if flags < 0:
        raise failure(errno)
    return flags & O_ACCMODE


def close(int fd):
    with nogil:
        close_descriptor(fd)


cdef int replace(int source, int fd, bint inheritable) noexcept:
    return errno if dup3(source, fd, 0 if inheritable else O_CLOEXEC) < 0 else 0


def read_now(int fd, unsigned kind, Py_ssize_t size):
    cdef bytes data = PyBytes_FromStringAndSize(NULL, size)
    cdef iovec room = iovec(PyBytes_AS_STRING(data), size)
    cdef ssize_t count
    if kind == S_IFSOCK:
        count = recv(fd, room.iov_base, size, MSG_DONTWAIT)
    else:
        count = preadv2(fd, &room, 1, -1, RWF_NOWAIT)
    if count < 0:
        return refused(errno)
    return data if count == size else data[:count]


def read_pipe_now(int fd, Py_ssize_t size):
    cdef bytes data = PyBytes_FromStringAndSize(NULL, size)
    cdef iovec room = iovec(PyBytes_AS_STRING(data), size)
    cdef ssize_t count = vmsplice(fd, &room, 1, SPLICE_F_NONBLOCK)
    if count < 0:
        return refused(ENOSYS if errno == EPERM else errno)  # a container may forbid the call
    return data if count == size else data[:count]


def write_now(int fd, unsigned kind, data):
    cdef Py_buffer view
    PyObject_GetBuffer(data, &view, PyBUF_SIMPLE)
    cdef iovec part = iovec(view.buf, view.len)
    cdef ssize_t count
    if kind == S_IFSOCK:
        count = send(fd, view.buf, view.len, MSG_DONTWAIT)
    else:
        count = pwritev2(fd, &part, 1, -1, RWF_NOWAIT)
    cdef int error = errno
    PyBuffer_Release(&view)
    return refused(error) if count < 0 else count


def read_ready(int fd, Py_ssize_t size):
    cdef bytes data = PyBytes_FromStringAndSize(NULL, size)
    cdef char *room = PyBytes_AS_STRING(data)
    cdef ssize_t count
    cdef int error
    with nogil:
        count = read(fd, room, size)
        error = errno
    if count < 0:
        return unfinished(error)
    return data if count == size else data[:count]


def write_ready(int fd, data):
    cdef Py_buffer view
    cdef ssize_t count
    cdef int error
    PyObject_GetBuffer(data, &view, PyBUF_SIMPLE)
    with nogil:
        count = write(fd, view.buf, view.len)
        error = errno
    PyBuffer_Release(&view)
    return unfinished(error) if count < 0 else count
