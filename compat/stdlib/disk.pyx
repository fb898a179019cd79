"""File objects for files on disk, which are never waited for, and so should cost no more than they do unpatched.

Each file object's kind is asked for once. If C code then puts a pipe in its place, a call on that blocks its carrier, as an
unpatched call does.
"""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from posix.stat cimport S_ISREG, fstat, struct_stat
from posix.uio cimport iovec

import io

from .diversion import DECLINED as _DECLINED
from .diversion import original

cdef extern from *:
    """
    #define descriptor_of(file) __atomic_load_n(&((struct { PyObject_HEAD int fd; } *)(file))->fd, __ATOMIC_RELAXED)
    """
    int descriptor_of(object file)  # -1 once it is closed

cdef extern from "<sys/uio.h>" nogil:
    enum: RWF_NOWAIT
    ssize_t preadv2(int fd, const iovec *parts, int count, long offset, int flags)

cdef enum:
    SLOTS = 4096
    SMALL = 65536  # the most bytes to read without letting go of the GIL

cdef object DECLINED = _DECLINED, plain_readall = original(io.FileIO.readall)

# By descriptor, the address of the file object that was last seen with it, plus 1 if the file is on disk.
cdef size_t seen[SLOTS]


cdef inline size_t *slot_of(int fd) noexcept:
    return &seen[<unsigned>fd % SLOTS]


cdef bint look_at(file, struct_stat *status) noexcept:
    """Returns whether it is on disk."""
    cdef int fd = descriptor_of(file)
    if fd < 0 or fstat(fd, status):
        return False
    slot_of(fd)[0] = <size_t><void *>file + (S_ISREG(status.st_mode) != 0)
    return S_ISREG(status.st_mode)


cdef bint is_on_disk(file) noexcept:
    cdef struct_stat status
    cdef size_t known = slot_of(descriptor_of(file))[0] - <size_t><void *>file
    return known if known <= 1 else look_at(file, &status)


def forget(int fd):
    """The number has been given to another file, or to none."""
    slot_of(fd)[0] = 0


def unless_on_disk(replacement):
    def call(file, /, *args):
        return DECLINED if is_on_disk(file) else replacement(file, *args)

    return call


def reading_all(replacement):
    """A small file that is in the kernel's cache is read in one call, which cannot block."""

    def readall(file, /):
        cdef struct_stat status
        if not look_at(file, &status):
            return replacement(file)
        if not 0 < status.st_size <= SMALL:
            return DECLINED
        cdef bytes data = PyBytes_FromStringAndSize(NULL, status.st_size)
        cdef iovec room = iovec(PyBytes_AS_STRING(data), status.st_size + 1)  # with the place of its closing zero
        cdef ssize_t count = preadv2(descriptor_of(file), &room, 1, -1, RWF_NOWAIT)
        if count == status.st_size:  # it was asked for more, so this is the end
            return data
        if count <= 0:
            return DECLINED
        return PyBytes_FromStringAndSize(PyBytes_AS_STRING(data), count) + (plain_readall(file) or b"")

    return readall


def closing(replacement):
    def close(file, /):
        cdef size_t *slot = slot_of(descriptor_of(file))
        cdef bint was_on_disk = slot[0] == <size_t><void *>file + 1
        slot[0] = 0
        return DECLINED if was_on_disk else replacement(file)

    return close


def check_layout():
    with io.FileIO(__file__) as file:
        if descriptor_of(file) != file.fileno():
            raise RuntimeError("treadle.patch() does not know how this interpreter lays out a file object")
