"""epoll. epoll.py has the same names, and says what they promise. Only `listen` lets go of the GIL."""

cimport cython
from libc.errno cimport EEXIST, ENOENT, EPERM, errno
from libc.stdint cimport uint64_t
from posix.time cimport timespec
from posix.unistd cimport close, getpid

from .directions cimport READ, UNUSUAL, WRITE

cdef extern from "<sys/epoll.h>" nogil:
    enum: EPOLL_CLOEXEC, EPOLL_CTL_ADD, EPOLL_CTL_MOD, EPOLL_CTL_DEL, EPOLLIN, EPOLLOUT, EPOLLPRI, EPOLLRDHUP
    const uint32_t EPOLLET
    int epoll_create1(int flags)
    int epoll_ctl(int epoll, int operation, int fd, epoll_event *event)
    int epoll_wait(int epoll, epoll_event *events, int most, int milliseconds)

cdef extern from "<sys/eventfd.h>" nogil:
    enum: EFD_CLOEXEC, EFD_NONBLOCK
    int eventfd(unsigned count, int flags)
    int eventfd_read(int fd, uint64_t *count)
    int eventfd_write(int fd, uint64_t count)

cdef extern from "<poll.h>" nogil:
    enum: POLLIN
    struct pollfd:
        int fd
        short events, revents
    int poll(pollfd *fds, unsigned long count, int milliseconds)
    int ppoll(pollfd *fds, unsigned long count, timespec *limit, void *signals)


@cython.final
cdef class Epoll:
    cdef bint open(self) noexcept:
        if self.is_open:
            return True
        self.fd = epoll_create1(EPOLL_CLOEXEC)
        if self.fd < 0:
            return False
        self.waker = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)
        if self.waker < 0:
            close(self.fd)
            return False
        self.pid = getpid()
        self.is_open = True
        return True

    cdef void close(self) noexcept:
        if self.is_open:
            self.is_open = False
            close(self.fd)
            close(self.waker)

    cdef int arm(self, int fd, int directions, bint known) noexcept:
        cdef epoll_event event = epoll_event(EPOLLET, epoll_data_t(fd=fd))
        if directions & READ:
            event.events |= EPOLLIN | EPOLLPRI | EPOLLRDHUP
        if directions & WRITE:
            event.events |= EPOLLOUT
        if epoll_ctl(self.fd, EPOLL_CTL_MOD if known else EPOLL_CTL_ADD, fd, &event) == 0 or errno == EPERM:
            return 0
        if errno != (ENOENT if known else EEXIST):
            return errno
        return errno if epoll_ctl(self.fd, EPOLL_CTL_ADD if known else EPOLL_CTL_MOD, fd, &event) else 0

    cdef void disarm(self, int fd) noexcept:
        if self.pid == getpid():  # a forked child shares its parent's epoll until it has closed it
            epoll_ctl(self.fd, EPOLL_CTL_DEL, fd, NULL)

    cdef bint has_events(self) noexcept nogil:
        cdef pollfd probe = pollfd(self.fd, POLLIN, 0)
        return poll(&probe, 1, 0) > 0

    cdef int harvest(self) noexcept:
        return max(epoll_wait(self.fd, self.batch, BATCH, 0), 0)

    cdef long fd_at(self, int index) noexcept:
        return self.batch[index].data.fd

    cdef int directions_at(self, int index) noexcept:
        cdef uint32_t events = self.batch[index].events
        cdef int reading = READ | UNUSUAL if events & ~(EPOLLIN | EPOLLOUT) else READ if events & EPOLLIN else 0
        return reading | (WRITE if events & ~(EPOLLIN | EPOLLPRI | EPOLLRDHUP) else 0)

    cdef bint listen(self, double seconds) noexcept:
        # The events stay in the kernel, so a carrier that has the GIL can take them while this one waits for it.
        cdef pollfd probes[2]
        cdef uint64_t count
        cdef timespec limit = timespec(0, <long>(min(seconds, 1) * 1e9))
        probes[0] = pollfd(self.fd, POLLIN, 0)
        probes[1] = pollfd(self.waker, POLLIN, 0)
        with nogil:
            ppoll(probes, 2, &limit if seconds < 1 else NULL, NULL)
            if probes[1].revents:
                eventfd_read(self.waker, &count)
        return probes[0].revents != 0

    cdef void nudge(self) noexcept nogil:
        eventfd_write(self.waker, 1)


EPOLL = Epoll()
