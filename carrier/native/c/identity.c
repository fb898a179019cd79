/* A green thread's identity. CPython asks pthread_self() who owns an RLock, an import, a buffered file or a connection, and
 * programs hand the answer on to libc.
 *
 * A real pthread_t is a multiple of 16, and a green one is not. None is used twice. The functions that take one are
 * replaced; should one be reached all the same, it finds zeroed memory there, which libc takes for a thread that has ended. */
#include "native.h"
#include <sys/mman.h>

enum { GREEN = 8, BLOCK_SIZE = 4 << 20, DESCRIPTOR_SIZE = 4096 };
static uintptr_t next_ident, idents_end;

int is_green(pthread_t thread) { return (uintptr_t)thread % IDENT_STEP != 0; }

/* Guard held. 0 if a block has to be added first. */
uintptr_t ident_take(void) { return next_ident < idents_end ? next_ident += IDENT_STEP : 0; }

/* Only address space: nothing touches it. */
char *idents_map(void) {
    char *block = mmap(NULL, BLOCK_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    return block == MAP_FAILED ? NULL : block;
}

/* Guard held. */
void idents_add(char *block) {
    next_ident = (uintptr_t)block + GREEN;
    idents_end = (uintptr_t)block + BLOCK_SIZE - DESCRIPTOR_SIZE;
}

/* Calls `action` on the green thread with this identity, or else this number, while that cannot switch. Returns its result,
 * or ESRCH. */
int act_on(uintptr_t ident, uint64_t number, Action action, void *argument) {
    Context *own = this_carrier ? this_carrier->current : NULL;
    if (own && own->ident && (ident ? own->ident == ident : (own->number & NUMBER_MASK) == number))
        return action(own, argument);
    if (!Py_IsInitialized() || python_in_subinterpreter()) return ESRCH;
    return callbacks.act_on(ident, number, action, argument);
}

static pthread_t green_self(void) {
    Carrier *carrier = this_carrier;
    if (!carrier) return pthread_self();
    uintptr_t ident = carrier->current->ident;
    if (carrier->tripped | carrier->summoned) safe_point_if_due(carrier, __builtin_frame_address(0));
    return ident ? (pthread_t)ident : pthread_self();
}

/* ---- Its name. The kernel, and so `top`, shows the carrier's. ---- */

static int set_name(Context *context, void *name) {
    strcpy(context->name, name);
    context->is_named = 1;
    return 0;
}

static int green_setname(pthread_t thread, const char *name) {
    if (!is_green(thread)) return pthread_setname_np(thread, name);
    return strlen(name) < NAME_SIZE ? act_on(thread, 0, set_name, (void *)name) : ERANGE;
}

static int get_name(Context *context, void *name) {
    if (!context->is_named) return pthread_getname_np(pthread_self(), name, NAME_SIZE);
    strcpy(name, context->name);
    return 0;
}

static int green_getname(pthread_t thread, char *name, size_t size) {
    if (!is_green(thread)) return pthread_getname_np(thread, name, size);
    return size < NAME_SIZE ? ERANGE : act_on(thread, 0, get_name, name);
}

/* The interpreter's. faulthandler asks from a signal handler, so this takes no lock, and knows only the caller. */
static int callers_name(pthread_t thread, char *name, size_t size) {
    int is_caller = this_carrier && this_carrier->current->ident == thread;
    return is_green(thread) && !is_caller ? ESRCH : green_getname(thread, name, size);
}

const Hook SELF_HOOKS[] = {{"pthread_self", green_self}, {"pthread_getname_np", callers_name}, {NULL, NULL}};

/* ---- Its stack. A thread state that is made in a green thread, as a subinterpreter's is, asks for the bounds. ---- */

static int describe_stack(Context *context, void *attributes) {
    pthread_attr_init(attributes);
    pthread_attr_setguardsize(attributes, 0);
    return pthread_attr_setstack(attributes, context->stack.low, (size_t)(context->stack.high - context->stack.low));
}

static int green_getattr(pthread_t thread, pthread_attr_t *attributes) {
    return is_green(thread) ? act_on(thread, 0, describe_stack, attributes) : pthread_getattr_np(thread, attributes);
}

/* ---- Asynchronous exceptions ---- */

static int green_set_async_exc(unsigned long thread, PyObject *kind) {
    if (is_green(thread) && !python_in_subinterpreter() && callbacks.raise_in(thread, kind)) return 1;
    return PyThreadState_SetAsyncExc(thread, kind);
}

/* ---- What only an OS thread has. Each of these passes at most four words, in registers. ---- */

#define REFUSED(X) \
    X(pthread_cancel) X(pthread_detach) X(pthread_join) X(pthread_tryjoin_np) X(pthread_timedjoin_np) \
    X(pthread_getaffinity_np) X(pthread_setaffinity_np) X(pthread_getschedparam) X(pthread_setschedparam) \
    X(pthread_setschedprio) X(pthread_sigqueue) REFUSED_IF_KNOWN(X)
#if __GLIBC_PREREQ(2, 31)
#define REFUSED_IF_KNOWN(X) X(pthread_clockjoin_np)
#else
#define REFUSED_IF_KNOWN(X)
#endif

typedef int (*Original)(pthread_t, void *, void *, void *);
#define X(name) \
    static int refusing_##name(pthread_t thread, void *a, void *b, void *c) { \
        Original volatile original = (Original)(void (*)(void))name; \
        return is_green(thread) ? ESRCH : original(thread, a, b, c); \
    }
REFUSED(X)
#undef X

const Hook IDENTITY_HOOKS[] = {
    {"pthread_setname_np", green_setname},
    {"pthread_getname_np", green_getname},
    {"pthread_getattr_np", green_getattr},
    {"PyThreadState_SetAsyncExc", green_set_async_exc},
#define X(name) {#name, refusing_##name},
    REFUSED(X)
#undef X
    {NULL, NULL},
};
