/* A green thread's processor time. Reading the carrier's clock takes a system call, so a thread is metered only from the
 * first time that anyone asks. The monitor's samples stand for the time before that. */
#include "native.h"

enum { GREEN_CLOCK = NUMBER_MASK + 1, BILLION = 1000000000 }; /* the kernel's ids are small or negative */

static int64_t time_of(pthread_t thread) {
    clockid_t clock;
    struct timespec used;
    if (pthread_getcpuclockid(thread, &clock) || clock_gettime(clock, &used)) return 0;
    return (int64_t)used.tv_sec * BILLION + used.tv_nsec;
}

void clock_switch(Extras *from, Extras *to) {
    int stops = from && from->metered, starts = to && to->metered;
    int64_t now = stops || starts ? time_of(pthread_self()) : 0;
    if (stops) from->used += now - from->since;
    if (starts) to->since = now;
}

static int read_clock(Context *context, void *result) {
    Extras *extras = context_extras(context);
    if (!extras) return ENOMEM;
    int is_running = context_is_running(context);
    int64_t now = is_running ? time_of(context->last->thread) : 0;
    if (!__atomic_load_n(&extras->metered, __ATOMIC_ACQUIRE)) {
        extras->used = context->last->tid || !is_running ? (int64_t)(callbacks.sampled_time(context->fiber) * BILLION) : now;
        extras->used += !extras->used; /* it has run */
        extras->since = now;
        __atomic_store_n(&extras->metered, 1, __ATOMIC_RELEASE);
    }
    int64_t used = extras->used + (is_running && now > extras->since ? now - extras->since : 0);
    *(struct timespec *)result = (struct timespec){used / BILLION, used % BILLION};
    return 0;
}

static __attribute__((noinline)) int read_thread_clock(clockid_t clock, struct timespec *result) {
    uintptr_t ident = clock == CLOCK_THREAD_CPUTIME_ID && this_carrier ? this_carrier->current->ident : 0;
    if (!ident && clock < GREEN_CLOCK) return clock_gettime(clock, result);
    return act_on(ident, clock & NUMBER_MASK, read_clock, result) ? (errno = EINVAL, -1) : 0;
}

static int green_gettime(clockid_t clock, struct timespec *result) {
    if (clock == CLOCK_THREAD_CPUTIME_ID || clock >= GREEN_CLOCK) return read_thread_clock(clock, result);
    return clock_gettime(clock, result);
}

static int green_getres(clockid_t clock, struct timespec *result) {
    struct timespec unused;
    if (clock >= GREEN_CLOCK && read_thread_clock(clock, &unused)) return -1;
    return clock_getres(clock >= GREEN_CLOCK ? CLOCK_THREAD_CPUTIME_ID : clock, result);
}

const Hook CLOCK_HOOKS[] = {{"clock_gettime", green_gettime}, {"clock_getres", green_getres}, {NULL, NULL}};

/* Only the interpreter can read a clock of this id. The kernel refuses it. */
static int name_clock(Context *context, void *clock) {
    *(clockid_t *)clock = GREEN_CLOCK | (clockid_t)(context->number & NUMBER_MASK);
    return 0;
}

static int green_getcpuclockid(pthread_t thread, clockid_t *clock) {
    return is_green(thread) ? act_on(thread, 0, name_clock, clock) : pthread_getcpuclockid(thread, clock);
}

const Hook CLOCK_ID_HOOKS[] = {{"pthread_getcpuclockid", green_getcpuclockid}, {NULL, NULL}};
