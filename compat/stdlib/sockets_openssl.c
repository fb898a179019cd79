/* Keeps OpenSSL from blocking during a try on a blocking socket.
 *
 * OpenSSL's own reads and writes are replaced with ones that pass MSG_DONTWAIT. Until those have been seen to be called,
 * which they may never be in an unusual build, the descriptor is made non-blocking for the length of each try. */
#include "sockets.h"

#include <dlfcn.h>
#include <sys/ioctl.h>

static __thread __attribute__((tls_model("initial-exec"))) int trying = -1; /* the descriptor */
static _Atomic char is_replaced[2];                                         /* by direction */

PyTypeObject *connection_type;

/* OpenSSL's functions. They are NULL if it has been linked in so that they cannot be found. */
static unsigned long (*peek_error)(void);
static void (*clear_errors)(void);
static int (*has_pending)(const void *ssl);

static int flags_for(int fd, int direction)
{
    if (fd != trying || fd < 0)
        return 0;
    if (!is_replaced[direction])
        is_replaced[direction] = 1;
    return MSG_DONTWAIT;
}

static ssize_t own_read(int fd, void *data, size_t size)
{
    return flags_for(fd, READING) ? recv_now(fd, data, size, MSG_DONTWAIT) : read(fd, data, size);
}

static ssize_t own_write(int fd, const void *data, size_t size)
{
    return flags_for(fd, WRITING) ? send_now(fd, data, size, MSG_DONTWAIT) : write(fd, data, size);
}

static ssize_t own_recv(int fd, void *data, size_t size, int flags)
{
    return recv(fd, data, size, flags | flags_for(fd, READING));
}

static ssize_t own_send(int fd, const void *data, size_t size, int flags)
{
    return send(fd, data, size, flags | flags_for(fd, WRITING));
}

/* These two are for a connection that the kernel encrypts. They tell nothing of how the others are served. */
static ssize_t own_recvmsg(int fd, struct msghdr *message, int flags)
{
    return recvmsg(fd, message, flags | (fd == trying ? MSG_DONTWAIT : 0));
}

static ssize_t own_sendmsg(int fd, const struct msghdr *message, int flags)
{
    return sendmsg(fd, message, flags | (fd == trying ? MSG_DONTWAIT : 0));
}

static const struct {
    const char *name;
    void *replacement;
} HOOKS[] = {
    {"read", own_read},       {"write", own_write},     {"recv", own_recv}, {"send", own_send},
    {"recvmsg", own_recvmsg}, {"sendmsg", own_sendmsg}, {NULL, NULL},
};

PyObject *find_openssl(PyObject *Py_UNUSED(module), PyObject *type)
{
    if (!PyType_Check(type))
        return PyErr_Format(PyExc_TypeError, "expected a type, not %R", type);
    Dl_info module;
    void *inside = (void *)((PyTypeObject *)type)->tp_dealloc;
    void *library = dladdr(inside, &module) ? dlopen(module.dli_fname, RTLD_LAZY | RTLD_NOLOAD) : NULL;
    library = library ? library : RTLD_DEFAULT;
    peek_error = dlsym(library, "ERR_peek_error");
    clear_errors = dlsym(library, "ERR_clear_error");
    has_pending = dlsym(library, "SSL_has_pending");
    connection_type = (PyTypeObject *)Py_NewRef(type);
    inside = clear_errors ? (void *)clear_errors : inside;
    return Py_BuildValue("NN", PyLong_FromVoidPtr(inside), PyLong_FromVoidPtr((void *)HOOKS));
}

/* Whether OpenSSL is known to hold nothing that a read could return. */
int holds_no_input(TlsConnection *connection) { return has_pending && !has_pending(connection->ssl); }

int is_trying(Socket *socket) { return trying >= 0 && trying == fd_of(socket); }

/* Neither of these is inlined, so that the address of `trying` is never kept across a switch.
 *
 * OpenSSL keeps a queue of errors for each OS thread, and takes any that it finds there for those of its latest call.
 * CPython does not always empty it, so one green thread's broken pipe would fail the next call on its carrier. */
__attribute__((noinline)) Try begin_try(Socket *socket)
{
    Try try = {.outer = trying, .unblocks = socket->timeout < 0 && !(is_replaced[READING] && is_replaced[WRITING])};
    trying = fd_of(socket);
    if (try.unblocks)
        ioctl(trying, FIONBIO, &(int){1});
    if (clear_errors && (!peek_error || peek_error()))
        clear_errors();
    return try;
}

__attribute__((noinline)) void end_try(Socket *socket, Try try)
{
    trying = try.outer;
    if (try.unblocks)
        ioctl(fd_of(socket), FIONBIO, &(int){0});
}
