/* What the kernel ties to an OS thread for good: the children that it starts, and how it is scheduled.
 *
 * A carrier that a green thread has marked in such a way is *dedicated*: it takes no other thread, and retires when this
 * one leaves it. If the thread needs the mark itself, it is also *pinned*, and never leaves.
 *
 * A child can ask for a signal at its parent's death, and its parent is the OS thread that started it. So a carrier that
 * retires lingers, asleep, while it has a child whose green thread may be alive. */
#include "native.h"
#include "base/spin.h"
#include <sched.h>
#include <sys/resource.h>
#include <sys/wait.h>

int children_era; /* goes up as each runtime ends, and its threads with it */

static int has_children(void) {
    siginfo_t info;
    return !waitid(P_ALL, 0, &info, WEXITED | WNOHANG | WNOWAIT | __WNOTHREAD);
}

void carrier_dedicate(int pins) {
    Carrier *carrier = this_carrier;
    if (!carrier || !carrier->tid || !carrier->current->ident) return;
    Context *context = carrier->current;
    if (!callbacks.dedicate(carrier->owner, pins ? context->fiber : NULL) || carrier->dedicated) return;
    int saved = errno;
    carrier->dedicated = 1;
    if (context_extras(context)) {
        context->extras->has_dedicated = 1;
        carrier->parent = context;
        carrier->shared = has_children();
    }
    errno = saved;
}

/* A fork is how Python code comes to run in a child, and ask for the signal. It is slow enough to afford a carrier. */
void children_before_fork(void) { carrier_dedicate(0); }

/* `shared` says that its children may be any thread's. */
int children_need(Carrier *carrier) {
    int has_parent = carrier->shared || __atomic_load_n(&carrier->parent, __ATOMIC_ACQUIRE);
    return has_parent && carrier->era == __atomic_load_n(&children_era, __ATOMIC_ACQUIRE) && has_children();
}

void children_await(Carrier *carrier) {
    while (children_need(carrier)) token_take(&carrier->token, 1);
}

void children_forget_parent(Context *context) {
    for (Carrier *carrier = first_carrier(); carrier; carrier = carrier->next) {
        if (carrier->parent != context) continue;
        __atomic_store_n(&carrier->parent, NULL, __ATOMIC_RELEASE);
        token_give(&carrier->token);
    }
}

void children_release(void) {
    __atomic_add_fetch(&children_era, 1, __ATOMIC_ACQ_REL);
    for (Carrier *carrier = first_carrier(); carrier; carrier = carrier->next) token_give(&carrier->token);
}

/* ---- Calls that change the calling OS thread ---- */

static void pin_if_own(long thread) {
    if (!thread || (this_carrier && thread == this_carrier->tid)) carrier_dedicate(1);
}

static int pinning_nice(int step) {
    if (step) carrier_dedicate(1);
    return nice(step);
}

static int pinning_setpriority(__priority_which_t which, id_t who, int value) {
    if (which == PRIO_PROCESS) pin_if_own(who);
    return setpriority(which, who, value);
}

static int pinning_setaffinity(pid_t who, size_t size, const cpu_set_t *cores) {
    return pin_if_own(who), sched_setaffinity(who, size, cores);
}

static int pinning_setscheduler(pid_t who, int policy, const struct sched_param *parameters) {
    return pin_if_own(who), sched_setscheduler(who, policy, parameters);
}

static int pinning_setparam(pid_t who, const struct sched_param *parameters) {
    return pin_if_own(who), sched_setparam(who, parameters);
}

static int pinning_setns(int fd, int kind) { return carrier_dedicate(1), setns(fd, kind); }
static int pinning_unshare(int flags) { return carrier_dedicate(1), unshare(flags); }

const Hook PINNING_HOOKS[] = {
    {"nice", pinning_nice},
    {"setpriority", pinning_setpriority},
    {"sched_setaffinity", pinning_setaffinity},
    {"sched_setscheduler", pinning_setscheduler},
    {"sched_setparam", pinning_setparam},
    {"setns", pinning_setns},
    {"unshare", pinning_unshare},
    {NULL, NULL},
};
