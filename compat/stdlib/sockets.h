/* What the files of the module `_sockets` share. _sockets.c makes the module, and _sockets.pyi documents it. */
#ifndef TREADLE_SOCKETS_H
#define TREADLE_SOCKETS_H

#include "layouts.h"

#include <poll.h>
#include <sys/socket.h>
#include <sys/syscall.h>

#define FAST(function) (PyCFunction)(void (*)(void)) function, METH_FASTCALL

enum { READING, WRITING };

/* What one call remembers between its tries. */
typedef struct {
    Socket *socket;
    int direction;
    double began;    /* when it first waited, or 0 */
    double deadline; /* 0 until the limit has been asked for */
    int overdue;     /* the time is up, so the next try is the last */
    int has_ended;   /* the socket is shut down, so the last try is the blocking call, which will not wait */
    PyObject *seen;  /* what `wait_again` wants back, or NULL */
    PyObject *kept;  /* the watch of a file that `dup2` has displaced, or NULL. `socket` is then a twin of our own. */
} Call;

static inline int fd_of(Socket *socket) { return __atomic_load_n(&socket->fd, __ATOMIC_RELAXED); }

/* For calls that do not wait. libc's own take two atomic steps, in case the OS thread is cancelled meanwhile. */
static inline ssize_t recv_now(int fd, void *data, size_t size, int flags)
{
    return syscall(SYS_recvfrom, (long)fd, data, size, (long)flags, NULL, NULL);
}

static inline ssize_t send_now(int fd, const void *data, size_t size, int flags)
{
    return syscall(SYS_sendto, (long)fd, data, size, (long)flags, NULL, 0l);
}

static inline int fail(int error)
{
    errno = error;
    PyErr_SetFromErrno(PyExc_OSError);
    return -1;
}

static inline int succeeded(PyObject *result)
{
    Py_XDECREF(result);
    return result != NULL;
}

/* _sockets.c: what `configure` was given */
extern PyTypeObject *socket_type, *twin_type;
extern PyObject *declined, *wait_again, *wait_for_news, *release;

/* sockets_parking.c */
void copy_to_twin(Socket *twin, Socket *socket);
Socket *make_twin(Socket *socket);
void drop_twin(Socket *twin);
long raised_errno(void);
int park(Call *call);
void note_read(Call *call, int emptied);
void note_write(Socket *socket);
int awaits_reply(Socket *socket);
int park_for_reply(Call *call);
int park_briefly(Call *call);
void end_call(Call *call);

/* sockets_queries.c */
extern PyMethodDef query_methods[];
int option(int fd, int name);
int is_plain_read(int fd, int flags);
int events_of(int fd, short wanted);
int holds_error(int fd);
double kernel_limit(int fd, int direction);

/* sockets_openssl.c */
typedef struct {
    int outer, unblocks;
} Try;
extern PyTypeObject *connection_type;
PyObject *find_openssl(PyObject *module, PyObject *type);
int holds_no_input(TlsConnection *connection);
int is_trying(Socket *socket);
Try begin_try(Socket *socket);
void end_try(Socket *socket, Try try);

/* sockets_tls.c */
extern PyMethodDef tls_methods[];

#endif
