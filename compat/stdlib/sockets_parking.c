/* The wait between two tries of a socket call, and the twin on which a try is made. */
#include "sockets.h"

#include <netinet/in.h>
#include <stddef.h>
#include <time.h>

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec * 1e-9;
}

void copy_to_twin(Socket *twin, Socket *socket)
{
    memcpy(&twin->fd, &socket->fd, socket_type->tp_basicsize - offsetof(Socket, fd));
    twin->timeout = 0;
}

Socket *make_twin(Socket *socket)
{
    Socket *twin = (Socket *)twin_type->tp_alloc(twin_type, 0);
    if (twin)
        copy_to_twin(twin, socket);
    return twin;
}

void drop_twin(Socket *twin)
{
    twin->fd = -1; /* or its finalizer would close the descriptor */
    Py_DECREF(twin);
}

static int time_out(Socket *socket)
{
    if (socket->timeout <= 0)
        return fail(EAGAIN);
    PyErr_SetString(PyExc_TimeoutError, "timed out");
    return -1;
}

/* The errno of the exception that is set, or 0 if it has none, as a signal handler's has not. It stays set. */
long raised_errno(void)
{
    PyObject *type, *value, *traceback;
    PyErr_Fetch(&type, &value, &traceback);
    PyErr_NormalizeException(&type, &value, &traceback);
    PyObject *number = PyErr_GivenExceptionMatches(type, PyExc_OSError) ? ((PyOSErrorObject *)value)->myerrno : NULL;
    long error = number && PyLong_Check(number) ? PyLong_AsLong(number) : 0;
    PyErr_Restore(type, value, traceback);
    return error;
}

/* Gives a watch back. An exception that is set stays so. */
static void give_back(PyObject *watch)
{
    PyObject *type, *value, *traceback;
    PyErr_Fetch(&type, &value, &traceback);
    if (!succeeded(PyObject_CallOneArg(release, watch)))
        PyErr_WriteUnraisable(watch);
    PyErr_Restore(type, value, traceback);
    Py_DECREF(watch);
}

void end_call(Call *call)
{
    Py_XDECREF(call->seen);
    if (call->kept) {
        drop_twin(call->socket);
        give_back(call->kept);
    }
}

/* Has the call go on with the descriptor of this watch, which it takes over. Returns -1 with an exception set. */
static int follow(Call *call, PyObject *watch)
{
    PyObject *number = PyObject_GetAttrString(watch, "fd");
    Socket *twin = number ? make_twin(call->socket) : NULL;
    if (twin) {
        twin->fd = (int)PyLong_AsLong(number);
        twin->timeout = call->socket->timeout;
        end_call(call);
        call->socket = twin;
        call->kept = watch;
    } else {
        give_back(watch);
    }
    Py_XDECREF(number);
    return twin ? 0 : -1;
}

/* Returns 1 if it is worth trying again, 0 if the time ran out, or -1 with an exception set. */
static int wait_for(Call *call, PyObject *wait, double seconds)
{
    int fd = fd_of(call->socket);
    if (fd < 0)
        return fail(EBADF);
    if (seconds <= 0)
        return 0;
    PyObject *number = PyLong_FromLong(fd), *timeout = isinf(seconds) ? Py_NewRef(Py_None) : PyFloat_FromDouble(seconds);
    PyObject *args[] = {(PyObject *)call->socket, number, call->direction ? Py_True : Py_False, timeout, call->seen};
    PyObject *answer = number && timeout ? PyObject_Vectorcall(wait, args, call->seen ? 5 : 4, NULL) : NULL;
    Py_XDECREF(number);
    Py_XDECREF(timeout);
    Py_CLEAR(call->seen);
    if (!answer)
        return -1;
    if (answer == Py_None)
        return !succeeded(answer);
    if (!PyLong_CheckExact(answer))
        return follow(call, answer) < 0 ? -1 : 1;
    call->seen = answer;
    return 1;
}

/* What a descriptor's calls have done lately. Each use of this is a guess that leads to a wait of at most BRIEF, and then to
 * a try. So a wrong one, as when two descriptors share a slot, only delays a call by that much. */
#define BRIEF 0.005
typedef struct {
#ifdef Py_GIL_DISABLED
    _Alignas(64)
#endif
    Socket *volatile socket; /* it may be gone. NULL unless its last read had to wait, and then took all that there was. */
    volatile long news;      /* as that wait ended */
    volatile char has_written, was_brief, had_limit;
} Habit;

static Habit *habit_of(Socket *socket)
{
    static Habit habits[16384];
    return &habits[(unsigned)fd_of(socket) % Py_ARRAY_LENGTH(habits)];
}

/* `emptied` says that the read was given less than it asked for. On a plain stream, that leaves nothing. */
void note_read(Call *call, int emptied)
{
    Socket *socket = call->socket;
    Habit *habit = habit_of(socket);
    int is_plain = socket->type == SOCK_STREAM && (socket->protocol == 0 || socket->protocol == IPPROTO_TCP);
    habit->socket = emptied && is_plain && call->seen && !call->kept ? socket : NULL;
    habit->news = call->seen ? PyLong_AsLong(call->seen) : 0;
    habit->has_written = 0;
}

void note_write(Socket *socket) { habit_of(socket)->has_written = 1; }

/* Whether it has written since it last read, and was answered soon the last time. */
int awaits_reply(Socket *socket)
{
    Habit *habit = habit_of(socket);
    return habit->has_written && habit->was_brief;
}

static int wait_briefly(Call *call, PyObject *wait)
{
    int64_t timeout = call->socket->timeout;
    call->began = now();
    int outcome = wait_for(call, wait, timeout < 0 ? BRIEF : Py_MIN(BRIEF, timeout * 1e-9));
    if (outcome == 0)
        habit_of(call->socket)->was_brief = 0;
    return outcome < 0 ? -1 : 0;
}

/* The first wait of a call that has found nothing to read. */
int park_briefly(Call *call) { return wait_briefly(call, wait_again); }

/* A read that follows a write nearly always finds nothing. If the read before it emptied the socket, and the poller has heard
 * nothing since, it waits without trying first. */
int park_for_reply(Call *call)
{
    Habit *habit = habit_of(call->socket);
    if (habit->socket != call->socket || !awaits_reply(call->socket) || (call->socket->timeout < 0 && habit->had_limit))
        return 0;
    if (!(call->seen = PyLong_FromLong(habit->news)) || wait_briefly(call, wait_for_news) < 0)
        return -1;
    if (call->seen && PyLong_AsLong(call->seen) < 0) /* it has not waited after all */
        call->began = 0;
    return 0;
}

/* After a failed try: parks until it is worth making another, or returns -1 with an exception set. */
int park(Call *call)
{
    Socket *socket = call->socket;
    if (call->overdue)
        return time_out(socket);
    Habit *habit = habit_of(socket);
    if (!call->began && socket->timeout < 0 && habit->was_brief && !habit->had_limit)
        return park_briefly(call); /* asking for the kernel's limit takes two system calls */
    double start = now();
    if (!call->began)
        call->began = start;
    /* A datagram socket reports its end only to a call that could block. */
    if (socket->type == SOCK_DGRAM && socket->timeout < 0 && call->direction == READING &&
        events_of(fd_of(socket), POLLRDHUP) & POLLRDHUP) {
        call->has_ended = call->overdue = 1;
        return 0;
    }
    if (!call->deadline) {
        double limit = socket->timeout >= 0 ? socket->timeout * 1e-9 : kernel_limit(fd_of(socket), call->direction);
        call->deadline = call->began + limit;
    }
    int outcome = wait_for(call, wait_again, call->deadline - start);
    habit->was_brief = now() - (isinf(call->began) ? start : call->began) < BRIEF && outcome > 0;
    habit->had_limit = !isinf(call->deadline);
    call->overdue = outcome == 0;
    return outcome < 0 ? -1 : 0;
}
