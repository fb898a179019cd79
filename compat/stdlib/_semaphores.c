/* Waits for many of `multiprocessing`'s semaphores on one OS thread, and takes permits on behalf of other threads.
 *
 * POSIX has no call that waits for two semaphores, so this does what glibc's sem_wait does, for each at once: it counts
 * itself among the waiters, and sleeps on the futex that sem_post wakes. So it has a place in the kernel's queue beside
 * the waiters of other processes, and it takes a permit as quickly as they do, without the GIL.
 */
#include "layouts.h"
#include "module.h"
#include <linux/futex.h>
#include <semaphore.h>
#include <structmember.h>
#include <sys/syscall.h>

enum { MOST = 127 }; /* the kernel takes 128 futexes, and one is the waker */
enum { FUTEX_WAITV_CALL = 449, WORD_SIZED = 2 }; /* older headers have neither */

typedef struct {
    uint64_t expected, address;
    uint32_t flags, reserved;
} FutexWait;

typedef struct { /* glibc's sem_t, on 64-bit little-endian machines */
    uint32_t value, waiters;
} Counts;
#define ONE_WAITER ((uint64_t)1 << 32)

typedef struct { /* _multiprocessing.SemLock */
    PyObject_HEAD
    sem_t *handle;
    unsigned long owner;
    int count, maxvalue, kind;
} SemLock;

typedef struct { /* kept in a bytearray */
    uint32_t woken;
    sem_t *sleeps_on; /* set while the sleeper cannot hear `woken` */
} Waker;

static PyTypeObject *semlock_type;

static SemLock *as_semlock(PyObject *object)
{
    if (semlock_type && PyObject_TypeCheck(object, semlock_type))
        return (SemLock *)object;
    PyErr_Format(PyExc_TypeError, "%R is not a SemLock", object);
    return NULL;
}

static Waker *as_waker(PyObject *object)
{
    if (PyByteArray_CheckExact(object) && PyByteArray_GET_SIZE(object) == sizeof(Waker))
        return (Waker *)PyByteArray_AS_STRING(object);
    PyErr_Format(PyExc_TypeError, "%R is not a waker", object);
    return NULL;
}

static int has_member_at(PyObject *type, const char *name, Py_ssize_t offset)
{
    PyObject *member = PyObject_GetAttrString(type, name);
    int has = member && Py_IS_TYPE(member, &PyMemberDescr_Type)
              && ((PyMemberDescrObject *)member)->d_member->offset == offset;
    Py_XDECREF(member);
    PyErr_Clear();
    return has;
}

static int knows_sem_t(void)
{
    sem_t probe;
    Counts counts;
    if (sem_init(&probe, 1, 12345))
        return 0;
    memcpy(&counts, &probe, sizeof counts);
    sem_destroy(&probe);
    return counts.value == 12345 && counts.waiters == 0;
}

static PyObject *configure(PyObject *Py_UNUSED(module), PyObject *type)
{
    if (!PyType_Check(type) || !knows_sem_t() || !has_member_at(type, "handle", offsetof(SemLock, handle))
        || !has_member_at(type, "maxvalue", offsetof(SemLock, maxvalue))
        || !has_member_at(type, "kind", offsetof(SemLock, kind)))
        Py_RETURN_FALSE;
    semlock_type = (PyTypeObject *)Py_NewRef(type);
    Py_RETURN_TRUE;
}

static PyObject *capacity(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing))
{
    int has_waitv = syscall(FUTEX_WAITV_CALL, NULL, 0, 0, NULL, 0) < 0 && errno == EINVAL;
    return PyLong_FromLong(has_waitv ? MOST : 1);
}

/* ---- Sleeping ---- */

static void sleep_on_all(sem_t **semaphores, int count, Waker *waker)
{
    FutexWait waits[MOST + 1] = {{.address = (uintptr_t)&waker->woken, .flags = WORD_SIZED | FUTEX_PRIVATE_FLAG}};
    for (int i = 0; i < count; i++)
        waits[i + 1] = (FutexWait){.address = (uintptr_t)semaphores[i], .flags = WORD_SIZED};
    syscall(FUTEX_WAITV_CALL, waits, count + 1, 0, NULL, 0);
}

/* Before Linux 5.16 a thread can sleep on one futex only, so `wake` has to wake it through the semaphore's. */
static void sleep_on_one(sem_t *semaphore, Waker *waker)
{
    __atomic_store_n(&waker->sleeps_on, semaphore, __ATOMIC_SEQ_CST);
    if (!__atomic_load_n(&waker->woken, __ATOMIC_SEQ_CST))
        syscall(SYS_futex, semaphore, FUTEX_WAIT, 0, NULL);
    __atomic_store_n(&waker->sleeps_on, NULL, __ATOMIC_SEQ_CST);
}

static PyObject *wake(PyObject *Py_UNUSED(module), PyObject *object)
{
    Waker *waker = as_waker(object);
    if (!waker)
        return NULL;
    __atomic_store_n(&waker->woken, 1, __ATOMIC_SEQ_CST);
    syscall(SYS_futex, &waker->woken, FUTEX_WAKE_PRIVATE, 1);
    /* The sleeper may not be in the kernel yet. Others that this wakes find no permit, and sleep again. */
    for (sem_t *semaphore; (semaphore = __atomic_load_n(&waker->sleeps_on, __ATOMIC_SEQ_CST))
                           && __atomic_load_n(&waker->woken, __ATOMIC_SEQ_CST);) {
        syscall(SYS_futex, semaphore, FUTEX_WAKE, INT_MAX);
        nanosleep(&(struct timespec){0, 1000}, NULL);
    }
    Py_RETURN_NONE;
}

/* Every sleep is followed by a try of each semaphore. A post wakes only one sleeper, who must not ignore it. */
static void take_some(sem_t **semaphores, char *taken, int count, Waker *waker, int has_waitv)
{
    for (int i = 0; i < count; i++)
        __atomic_fetch_add((uint64_t *)semaphores[i], ONE_WAITER, __ATOMIC_SEQ_CST);
    for (int is_over = 0; !is_over;) {
        is_over = (int)__atomic_exchange_n(&waker->woken, 0, __ATOMIC_SEQ_CST);
        for (int i = 0; i < count; i++)
            is_over |= taken[i] = !sem_trywait(semaphores[i]);
        if (!is_over && has_waitv)
            sleep_on_all(semaphores, count, waker);
        else if (!is_over)
            sleep_on_one(semaphores[0], waker);
    }
    for (int i = 0; i < count; i++)
        __atomic_fetch_sub((uint64_t *)semaphores[i], ONE_WAITER, __ATOMIC_SEQ_CST);
}

static PyObject *take_any(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *semlocks, *waker_object;
    int most;
    if (!PyArg_ParseTuple(args, "O!Oi:take_any", &PyTuple_Type, &semlocks, &waker_object, &most))
        return NULL;
    Py_ssize_t count = PyTuple_GET_SIZE(semlocks);
    if (count < 1 || count > most || count > MOST)
        return PyErr_Format(PyExc_ValueError, "cannot wait for %zd semaphores", count);
    Waker *waker = as_waker(waker_object);
    if (!waker)
        return NULL;
    sem_t *semaphores[MOST];
    char taken[MOST];
    for (int i = 0; i < count; i++) {
        SemLock *semlock = as_semlock(PyTuple_GET_ITEM(semlocks, i));
        if (!semlock)
            return NULL;
        semaphores[i] = semlock->handle;
    }
    Py_BEGIN_ALLOW_THREADS
    take_some(semaphores, taken, (int)count, waker, most > 1);
    Py_END_ALLOW_THREADS
    return PyBytes_FromStringAndSize(taken, count);
}

/* ---- Permits that have no owner yet ---- */

static PyObject *take(PyObject *Py_UNUSED(module), PyObject *object)
{
    SemLock *semlock = as_semlock(object);
    return semlock ? PyBool_FromLong(!sem_trywait(semlock->handle)) : NULL;
}

static PyObject *give_back(PyObject *Py_UNUSED(module), PyObject *object)
{
    SemLock *semlock = as_semlock(object);
    if (!semlock)
        return NULL;
    return sem_post(semlock->handle) ? PyErr_SetFromErrno(PyExc_OSError) : Py_NewRef(Py_None);
}

static PyObject *own(PyObject *Py_UNUSED(module), PyObject *object)
{
    SemLock *semlock = as_semlock(object);
    if (!semlock)
        return NULL;
    Py_BEGIN_CRITICAL_SECTION(object);
    semlock->count++;
    semlock->owner = PyThread_get_thread_ident();
    Py_END_CRITICAL_SECTION();
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"configure", configure, METH_O, NULL},
    {"capacity", capacity, METH_NOARGS, NULL},
    {"wake", wake, METH_O, NULL},
    {"take_any", take_any, METH_VARARGS, NULL},
    {"take", take, METH_O, NULL},
    {"give_back", give_back, METH_O, NULL},
    {"own", own, METH_O, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = DEFINITION("_semaphores", methods);

PyMODINIT_FUNC PyInit__semaphores(void)
{
    PyObject *module = create_module(&definition);
    if (module && PyModule_AddIntConstant(module, "WAKER_SIZE", sizeof(Waker)) < 0)
        Py_CLEAR(module);
    return module;
}
