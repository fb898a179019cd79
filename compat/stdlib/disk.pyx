"""File objects for files on disk, which are never waited for, and so should cost no more than they do unpatched.

Each file object's kind is asked for once. If C code then replaces its descriptor with a pipe, that is still taken for a
file on disk.
"""

from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from posix.stat cimport S_ISREG, fstat, struct_stat
from posix.unistd cimport read

import io
import os

from .diversion import DECLINED as _DECLINED
from .diversion import original

cdef extern from "layouts.h":
    ctypedef struct File:
        int fd  # -1 once it is closed
        bint readable
        struct_stat *status_at_open
    const bint KEEPS_STATUS

cdef enum:
    SLOTS = 4096
    SMALL = 65536  # for a larger file, one call more hardly counts

cdef object DECLINED = _DECLINED, plain_readall = original(io.FileIO.readall)

# By descriptor, the address of the file object that was last seen with it, plus 1 if the file is on disk.
cdef size_t seen[SLOTS]
# By descriptor, whether it has been closed in the ordinary way since `patch` or `forget`. If not, what a file object found
# as it was opened may be out of date.
cdef char is_tracked[SLOTS]


cdef inline int descriptor_of(file) noexcept:
    return (<File *><void *>file).fd


cdef inline size_t *slot_of(int fd) noexcept:
    return &seen[<unsigned>fd % SLOTS]


cdef bint look_at(file, struct_stat *status) noexcept:
    """Returns whether it is on disk."""
    cdef int fd = descriptor_of(file)
    cdef struct_stat *known = (<File *><void *>file).status_at_open if KEEPS_STATUS else NULL
    if fd < 0:
        return False
    if known and is_tracked[fd % SLOTS]:
        status[0] = known[0]
    elif fstat(fd, status):
        return False
    slot_of(fd)[0] = <size_t><void *>file + (S_ISREG(status.st_mode) != 0)
    return S_ISREG(status.st_mode)


cdef bint is_on_disk(file) noexcept:
    cdef struct_stat status
    cdef size_t known = slot_of(descriptor_of(file))[0] - <size_t><void *>file
    return known if known <= 1 else look_at(file, &status)


def forget(int fd):
    """The number has been taken from its file, perhaps behind a file object's back."""
    is_tracked[<unsigned>fd % SLOTS] = False
    slot_of(fd)[0] = 0


def forget_all():
    cdef int fd
    for fd in range(SLOTS):
        is_tracked[fd], seen[fd] = False, 0


def unless_on_disk(replacement):
    def call(file, /, *args):
        return DECLINED if is_on_disk(file) else replacement(file, *args)

    return call


def reading_all(replacement):
    """A small file is read in one call. CPython makes a second, to be told that the file has ended."""

    def readall(file, /):
        cdef struct_stat status
        if not look_at(file, &status):
            return replacement(file)
        if not 0 < status.st_size <= SMALL or not (<File *><void *>file).readable:
            return DECLINED
        cdef bytes data = PyBytes_FromStringAndSize(NULL, status.st_size)
        cdef char *room = PyBytes_AS_STRING(data)
        cdef int fd = descriptor_of(file)
        cdef ssize_t count
        with nogil:
            count = read(fd, room, status.st_size + 1)  # the place of the closing zero shows whether there is more
        if count == status.st_size:
            return data
        if count <= 0:
            return DECLINED if count else b""
        return PyBytes_FromStringAndSize(room, count) + (plain_readall(file) or b"")

    return readall


def closing(replacement):
    def close(file, /):
        cdef size_t *slot = slot_of(descriptor_of(file))
        cdef bint was_on_disk = slot[0] == <size_t><void *>file + 1
        slot[0] = 0
        if was_on_disk and descriptor_of(file) > 2 and file.closefd:
            is_tracked[descriptor_of(file) % SLOTS] = True
        return DECLINED if was_on_disk else replacement(file)

    return close


def check_layout():
    cdef File *layout
    with io.FileIO(__file__) as file:
        layout = <File *><void *>file
        fits = layout.fd == file.fileno() and layout.readable
        if not fits or (KEEPS_STATUS and layout.status_at_open.st_ino != os.fstat(layout.fd).st_ino):
            raise RuntimeError("treadle.patch() does not know how this interpreter lays out a file object")
