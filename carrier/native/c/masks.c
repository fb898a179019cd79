/* Each green thread's signal mask, and the signals that are aimed at it.
 *
 * A carrier has the mask of the thread that it runs, less Treadle's two signals, which a thread only seems to block. A
 * switch sets it only if it differs. An idle carrier blocks all that it can, or it would take a signal that every thread
 * of the program blocks in order to wait for it. */
#include "native.h"
#include <sys/eventfd.h>
#include <sys/syscall.h>

#define BIT(number) ((uint64_t)1 << ((number) - 1))
#define FAULTS (BIT(SIGSEGV) | BIT(SIGBUS) | BIT(SIGFPE) | BIT(SIGILL) | BIT(SIGTRAP) | BIT(SIGSYS))

/* Two more values of `carrier->mask`. No real mask has SIGKILL. */
#define IDLE BIT(SIGKILL)
#define CHANGED (BIT(SIGKILL) | BIT(SIGSTOP))

static uint64_t bits_of(const sigset_t *set) {
    uint64_t bits;
    return memcpy(&bits, set, sizeof bits), bits;
}

static sigset_t *fill(sigset_t *set, uint64_t bits) {
    sigemptyset(set);
    return memcpy(set, &bits, sizeof bits);
}

static uint64_t change(int how, uint64_t bits) {
    sigset_t set, former;
    pthread_sigmask(how, fill(&set, bits), &former);
    return bits_of(&former);
}

static uint64_t reserved(Carrier *carrier) { return BIT(carrier->preempt_signal) | BIT(carrier->wake_signal); }

/* In a forked child it has no id, and is a plain OS thread. */
static Carrier *live_carrier(void) { return this_carrier && this_carrier->tid ? this_carrier : NULL; }

static void apply(Carrier *carrier, uint64_t blocked) {
    change(SIG_SETMASK, blocked & ~reserved(carrier));
    carrier->mask = blocked;
}

uint64_t mask_of_caller(void) {
    Carrier *carrier = live_carrier();
    if (!carrier) return change(SIG_BLOCK, 0);
    uint64_t blocked = carrier->current->own.blocked;
    return carrier->mask == CHANGED ? (change(SIG_BLOCK, 0) & ~reserved(carrier)) | (blocked & reserved(carrier)) : blocked;
}

/* For a thread that runs on the carrier's own stack. */
void mask_adopt(uint64_t blocked) { apply(this_carrier, this_carrier->idle.own.blocked = blocked); }

void mask_idle(void) {
    Carrier *carrier = this_carrier;
    if (carrier->mask != IDLE) change(SIG_SETMASK, ~(FAULTS | BIT(carrier->preempt_signal)));
    carrier->mask = IDLE;
}

/* Sleeps until one of Treadle's signals comes. libc's own two stay open: setuid needs every thread to answer. */
void mask_suspend(void) {
    sigset_t set;
    sigfillset(&set);
    sigsuspend(fill(&set, bits_of(&set) & ~(FAULTS | reserved(this_carrier))));
}

/* The new mask is read when the thread leaves, and not now: this may be a signal handler, or the child of a vfork. */
static int green_sigmask(int how, const sigset_t *set, sigset_t *former) {
    Carrier *carrier = live_carrier();
    if (!carrier) return pthread_sigmask(how, set, former);
    sigset_t allowed;
    uint64_t *seeming = &carrier->current->own.blocked, ours = reserved(carrier), asked = set ? bits_of(set) : 0;
    int error = pthread_sigmask(how, set ? fill(&allowed, asked & ~ours) : NULL, former);
    if (error) return error;
    if (former) memcpy(former, &(uint64_t){(bits_of(former) & ~ours) | (*seeming & ours)}, sizeof(uint64_t));
    if (set) {
        *seeming = how == SIG_BLOCK ? *seeming | asked : how == SIG_UNBLOCK ? *seeming & ~asked : asked;
        carrier->mask = CHANGED;
    }
    return 0;
}

static int green_sigprocmask(int how, const sigset_t *set, sigset_t *former) {
    int error = green_sigmask(how, set, former);
    return error ? (errno = error, -1) : 0;
}

/* ---- A signal that is aimed at a thread and blocked is pending on its carrier while it runs, and leaves with it. ---- */

static int enqueue(Context *context, int number) {
    Extras *extras = context_extras(context);
    if (!extras || extras->queued[number - 1] == UINT16_MAX) return EAGAIN;
    if (number >= __SIGRTMIN || !extras->queued[number - 1]) extras->queued[number - 1]++; /* the others merge */
    extras->pending |= BIT(number);
    return 0;
}

/* The kernel gives the thread's own signals first, and then the process's, which has to be sent again. */
static void take_pending(Context *context) {
    uint64_t aimed = (WRITE_SIGNALS | (context->extras ? context->extras->pending : 0)) & context->own.blocked;
    if (context->extras) context->extras->pending = 0;
    while (aimed) {
        siginfo_t info;
        int number = (int)syscall(SYS_rt_sigtimedwait, &aimed, &info, &(struct timespec){0}, sizeof aimed);
        if (number <= 0) return;
        if (info.si_code == SI_TKILL || (BIT(number) & WRITE_SIGNALS && info.si_pid == getpid())) {
            enqueue(context, number);
        } else {
            kill(getpid(), number);
            aimed &= ~BIT(number);
        }
    }
}

static void bring_pending(Extras *extras) {
    for (uint64_t pending = extras->pending; pending; pending &= pending - 1) {
        int index = __builtin_ctzll(pending);
        for (; extras->queued[index]; extras->queued[index]--) raise(index + 1);
    }
}

void mask_switch(Carrier *carrier, Context *from, Context *to) {
    if (carrier->mask == CHANGED) carrier->mask = from->own.blocked = mask_of_caller();
    take_pending(from);
    if (to != &carrier->idle && to->own.blocked != carrier->mask) apply(carrier, to->own.blocked);
    if (to->extras) bring_pending(to->extras);
}

static int send_to_running(Context *context, int number) {
    if (context->last != this_carrier || mask_of_caller() & BIT(number)) { /* it may be blocking it */
        if (!context_extras(context)) return EAGAIN;
        __atomic_or_fetch(&context->extras->pending, BIT(number), __ATOMIC_RELAXED);
    }
    return pthread_kill(context->last->thread, number);
}

static int send_to(Context *context, void *argument) {
    int number = *(int *)argument, error;
    if (context_is_running(context)) error = send_to_running(context, number);
    else if (context->own.blocked & BIT(number)) error = enqueue(context, number);
    else return kill(getpid(), number) ? errno : 0; /* it cannot run a handler, so the process takes the signal for it */
    int waker = callbacks.signal_waker(context->fiber);
    if (waker >= 0) eventfd_write(waker, 1);
    return error;
}

static int exists(Context *context, void *unused) { return (void)context, (void)unused, 0; }

static int green_kill(pthread_t thread, int number) {
    if (!is_green(thread)) return pthread_kill(thread, number);
    return number < 0 || number >= NSIG ? EINVAL : act_on(thread, 0, number ? send_to : exists, &number);
}

static int green_raise(int number) {
    Carrier *carrier = live_carrier();
    if (!carrier || !carrier->current->ident) return raise(number);
    int error = green_kill(carrier->current->ident, number);
    return error ? (errno = error, -1) : 0;
}

/* ---- A thread that waits for every signal must not take Treadle's. ---- */

static const sigset_t *without_reserved(const sigset_t *set, sigset_t *room) {
    Carrier *carrier = live_carrier();
    return carrier ? fill(room, bits_of(set) & ~reserved(carrier)) : set;
}

static int green_sigtimedwait(const sigset_t *set, siginfo_t *info, const struct timespec *limit) {
    return sigtimedwait(without_reserved(set, &(sigset_t){0}), info, limit);
}

static int green_sigwaitinfo(const sigset_t *set, siginfo_t *info) { return green_sigtimedwait(set, info, NULL); }
static int green_sigwait(const sigset_t *set, int *number) { return sigwait(without_reserved(set, &(sigset_t){0}), number); }

const Hook MASK_HOOKS[] = {
    {"pthread_sigmask", green_sigmask},
    {"sigprocmask", green_sigprocmask},
    {"pthread_kill", green_kill},
    {"sigtimedwait", green_sigtimedwait},
    {"sigwaitinfo", green_sigwaitinfo},
    {"sigwait", green_sigwait},
    {NULL, NULL},
};

/* ---- exec keeps the mask and what is pending, but not the handlers: an interrupt would kill the new program. ---- */

/* Takes the right to interrupt this carrier, which comes back with the last interrupt if one is on its way. */
static Carrier *before_exec(void) {
    Carrier *carrier = live_carrier();
    if (!carrier || carrier->tid != syscall(SYS_gettid)) return NULL;
    sigset_t preempt;
    uint64_t blocked = carrier->current->own.blocked = mask_of_caller();
    change(SIG_BLOCK, BIT(carrier->preempt_signal));
    while (__atomic_exchange_n(&carrier->in_flight, 1, __ATOMIC_ACQ_REL))
        if (sigtimedwait(fill(&preempt, BIT(carrier->preempt_signal)), NULL, &(struct timespec){0, 1000000}) > 0) break;
    change(SIG_SETMASK, blocked);
    return carrier;
}

static int exec_failed(Carrier *carrier) {
    if (carrier) {
        apply(carrier, carrier->current->own.blocked);
        __atomic_store_n(&carrier->in_flight, 0, __ATOMIC_RELEASE);
    }
    return -1;
}

static int quiet_execv(const char *path, char *const *arguments) {
    Carrier *carrier = before_exec();
    return execv(path, arguments), exec_failed(carrier);
}

static int quiet_execve(const char *path, char *const *arguments, char *const *environment) {
    Carrier *carrier = before_exec();
    return execve(path, arguments, environment), exec_failed(carrier);
}

static int quiet_fexecve(int fd, char *const *arguments, char *const *environment) {
    Carrier *carrier = before_exec();
    return fexecve(fd, arguments, environment), exec_failed(carrier);
}

const Hook EXEC_HOOKS[] = {
    {"execv", quiet_execv}, {"execve", quiet_execve}, {"fexecve", quiet_fexecve}, {"raise", green_raise}, {NULL, NULL},
};
