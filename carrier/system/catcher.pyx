"""Signals as descriptors. catcher.py has the same names, and says what they promise."""

from posix.signal cimport sigaddset, sigemptyset, sigset_t

cdef extern from "<sys/signalfd.h>" nogil:
    """
    #include <errno.h>
    #include <signal.h>
    #include <unistd.h>

    static int pipes[NSIG];
    static struct sigaction displaced[NSIG];

    static void note_signal(int number) {
        int saved = errno;
        ssize_t written = write(pipes[number], "!", 1); /* a full pipe has enough of them */
        (void)written;
        errno = saved;
    }

    static int is_caught(int number) {
        struct sigaction now;
        return !sigaction(number, NULL, &now) && now.sa_handler == note_signal;
    }

    static int catch_signal(int number, int fd) {
        struct sigaction action = {.sa_handler = note_signal, .sa_flags = SA_RESTART | SA_ONSTACK};
        pipes[number] = fd;
        return is_caught(number) || !sigaction(number, &action, &displaced[number]);
    }

    static void release_signal(int number) {
        if (is_caught(number)) sigaction(number, &displaced[number], NULL);
    }
    """
    enum: SFD_CLOEXEC
    int signalfd(int fd, const sigset_t *mask, int flags)
    bint catch_signal(int number, int fd)
    void release_signal(int number)


def catch(int number, int fd):
    return catch_signal(number, fd)


def release(int number):
    release_signal(number)


def open_pending(numbers):
    cdef sigset_t mask
    sigemptyset(&mask)
    for number in numbers:
        sigaddset(&mask, number)
    return signalfd(-1, &mask, SFD_CLOEXEC)
