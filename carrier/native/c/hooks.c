/* Which functions are redirected, and the hooks that a carrier needs in order to work at all. */
#include "native.h"

/* ---- A carrier that waits for the GIL wants to run Python: it is not stuck in a C call. ---- */

static Carrier *begin_wait(pthread_cond_t *condition) {
    Carrier *carrier = this_carrier;
    if (!carrier || !python_is_gil_condition(condition)) return NULL;
    carrier->awaits_gil = 1;
    return carrier;
}

static int end_wait(Carrier *carrier, int result) {
    if (carrier) carrier->awaits_gil = 0;
    return result;
}

static int noted_wait(pthread_cond_t *condition, pthread_mutex_t *mutex) {
    Carrier *carrier = begin_wait(condition);
    return end_wait(carrier, pthread_cond_wait(condition, mutex));
}

static int noted_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex, const struct timespec *limit) {
    Carrier *carrier = begin_wait(condition);
    return end_wait(carrier, pthread_cond_timedwait(condition, mutex, limit));
}

/* Nor is one that is handing the GIL on, which is just when it is likely to lose its core to the thread that it woke. */
static int noted_lock(pthread_mutex_t *mutex) {
    if (this_carrier && python_is_gil_mutex(mutex)) this_carrier->passes_gil++;
    return pthread_mutex_lock(mutex);
}

/* This is also the last step of taking the GIL, which is when an interrupt that came without it can be acted on. */
static int noted_unlock(pthread_mutex_t *mutex) {
    int result = pthread_mutex_unlock(mutex);
    Carrier *carrier = this_carrier;
    if (!carrier || !python_is_gil_mutex(mutex) || --carrier->passes_gil) return result;
    carrier->gil_steps++;
    if (carrier->interrupted) safe_point_request(carrier);
    return result;
}

/* ---- A carrier's thread state is allocated in its region, and never reaches free(). ---- */

THREAD_LOCAL void *tstate_place;
THREAD_LOCAL size_t tstate_size;

static void *placing_calloc(size_t count, size_t size) {
    void *place = tstate_place;
    if (!place || count * size < sizeof(PyThreadState) || count * size > TSTATE_SIZE) return calloc(count, size);
    tstate_place = NULL;
    tstate_size = count * size;
    return memset(place, 0, count * size);
}

static void sparing_free(void *address) {
    if (!region_holds_tstate(address)) free(address);
}

/* ---- Installing ---- */

static const Hook CARRIER_HOOKS[] = {
    {"pthread_cond_wait", noted_wait},
    {"pthread_cond_timedwait", noted_timedwait},
    {"pthread_mutex_lock", noted_lock},
    {"pthread_mutex_unlock", noted_unlock},
    {"free", sparing_free},
    {"calloc", placing_calloc},
    {NULL, NULL},
};

/* These are redirected in the interpreter alone, where they win over the others. */
static const Hook *const REDIRECTED[] = {
    CARRIER_HOOKS, SELF_HOOKS, EXEC_HOOKS, CLOCK_HOOKS, PINNING_HOOKS, IMPORT_HOOKS, OVERFLOW_HOOKS, NULL,
};

/* And these in the whole process, since any library may be handed a thread's identity, or may change its mask. */
const Hook *const INTERPOSED[] = {IDENTITY_HOOKS, MASK_HOOKS, CLOCK_ID_HOOKS, NULL};

/* Returns whether the interpreter now takes its identities from here. */
int hooks_install(void) {
    for (const Hook *const *hooks = INTERPOSED; *hooks; hooks++) images_interpose(*hooks);
    for (const Hook *const *hooks = REDIRECTED; *hooks; hooks++)
        if (image_redirect(Py_GetVersion(), *hooks) < 0) return 0;
    Context context = {.ident = 1};
    Carrier pretend = {.current = &context}, *real = this_carrier;
    this_carrier = &pretend;
    int works = PyThread_get_thread_ident() == context.ident;
    this_carrier = real;
    return works;
}
