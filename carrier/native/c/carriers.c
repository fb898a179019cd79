/* Carrier threads, and the two signals that interrupt and wake them. */
#include "native.h"
#include <sys/prctl.h>
#include <sys/syscall.h>

/* A Carrier is never freed. LINGERING stays for its children, EXITED waits for a join, LOST was left behind by fork. */
enum { FREE, ALIVE, LINGERING, EXITED, LOST };

THREAD_LOCAL Carrier *this_carrier;
Callbacks callbacks;

static Carrier *carriers, *unused; /* the second has those that are FREE or EXITED */
static pthread_mutex_t carriers_lock = PTHREAD_MUTEX_INITIALIZER;
static int preempt_signal, wake_signal;

/* Not inlined, so that the compiler cannot carry the answer across a switch. */
__attribute__((noinline)) Carrier *here(void) {
    __asm__ volatile("");
    return this_carrier;
}

/* The list only grows, at its head, so it can be read with no lock. */
Carrier *first_carrier(void) { return __atomic_load_n(&carriers, __ATOMIC_ACQUIRE); }

/* ---- Signals ---- */

static void on_signal(int number) {
    Carrier *carrier = this_carrier;
    if (!carrier) return;
    if (number == carrier->wake_signal) {
        carrier->woken = 1;
    } else if (number == carrier->preempt_signal) {
        int saved = errno;
        carrier->in_flight = 0;
        carrier->interrupted = 1;
        safe_point_request(carrier);
        errno = saved;
    }
}

static struct sigaction displaced[NSIG];

static int is_ours(int number) {
    struct sigaction now;
    return !sigaction(number, NULL, &now) && now.sa_handler == on_signal;
}

int signal_is_free(int number) {
    struct sigaction now;
    return !sigaction(number, NULL, &now) && (now.sa_handler == SIG_DFL || now.sa_handler == on_signal);
}

static int take_signal(int number) {
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_RESTART | SA_ONSTACK};
    return is_ours(number) ? 0 : sigaction(number, &action, &displaced[number]);
}

int signals_install(int preempt, int wake) {
    preempt_signal = preempt;
    wake_signal = wake;
    return take_signal(preempt) || take_signal(wake) ? -1 : 0;
}

/* A signal stays ours while a carrier that listens to it is alive, even one that its runtime left behind. */
void signals_restore(void) {
    pthread_mutex_lock(&carriers_lock);
    for (int number = 1; number < NSIG; number++) {
        int needed = 0;
        for (Carrier *carrier = carriers; carrier; carrier = carrier->next)
            needed |= carrier->phase == ALIVE && (number == carrier->preempt_signal || number == carrier->wake_signal);
        if (!needed && is_ours(number)) sigaction(number, &displaced[number], NULL);
    }
    pthread_mutex_unlock(&carriers_lock);
}

static int send_signal(Carrier *carrier, int number) {
    pid_t tid = carrier->tid;
    return tid ? (int)syscall(SYS_tgkill, getpid(), tid, number) : 0;
}

/* Real-time signals queue up, so only one is sent at a time. */
void carrier_interrupt(Carrier *carrier) {
    if (__atomic_exchange_n(&carrier->in_flight, 1, __ATOMIC_ACQ_REL)) return;
    if (!carrier->tid || send_signal(carrier, carrier->preempt_signal)) carrier->in_flight = 0;
}

void carrier_park(void) {
    Carrier *carrier = this_carrier;
    mask_idle();
    while (!carrier->woken) mask_suspend();
    carrier->woken = 0;
}

void carrier_wake(Carrier *carrier) {
    while (send_signal(carrier, carrier->wake_signal) && errno == EAGAIN) sched_yield();
}

double carrier_cpu_time(Carrier *carrier) {
    struct timespec used;
    if (!carrier->tid || clock_gettime(carrier->cpu_clock, &used)) return 0;
    return (double)used.tv_sec + (double)used.tv_nsec * 1e-9;
}

/* ---- Threads ---- */

static int is_in_region(Carrier *carrier, void *address) {
    return (uintptr_t)address - carrier->own_low < carrier->own_size;
}

static int is_laid_out(Carrier *carrier) {
    return is_in_region(carrier, carrier->tstate) && is_in_region(carrier, &this_carrier) && is_in_region(carrier, &errno);
}

/* With no owner it only checks that it could work. */
static void *carrier_main(void *argument) {
    Carrier *carrier = argument;
    char *place = region_tstate(carrier->region);
    sigaltstack(&(stack_t){.ss_sp = region_signal_stack(carrier->region), .ss_size = SIGNAL_STACK_SIZE}, NULL);
    pthread_getcpuclockid(pthread_self(), &carrier->cpu_clock);
    carrier->tstate = python_attach(place);
    carrier->own_low = (uintptr_t)__builtin_frame_address(0);
    carrier->own_size = (uintptr_t)place + tstate_size - carrier->own_low;
    uintptr_t verdict = is_laid_out(carrier) ? WORKS : MISPLACED;
    this_carrier = carrier;
    carrier->tid = (pid_t)syscall(SYS_gettid);
    if (carrier->owner) {
        if (verdict != WORKS) Py_FatalError("treadle: a carrier's thread state is out of place; was the allocator replaced?");
        mask_idle();
        callbacks.carry(carrier->owner);
        mask_idle();
    } else if (verdict == WORKS && !safe_points_work(carrier)) {
        verdict = NO_SAFE_POINT;
    } else if (verdict == WORKS && !probe_follows_bytecode(carrier)) {
        verdict = STAYS_IN_OLD_BYTECODE;
    }
    carrier->tid = 0;
    this_carrier = NULL;
    python_state_bury(&carrier->idle);
    python_detach(carrier->tstate);
    if (carrier->idle.extras) extras_free(carrier->idle.extras);
    carrier->idle.extras = NULL;
    return (void *)verdict;
}

/* `carriers_lock` is held. */
static void give_back(Carrier *carrier, int phase) {
    __atomic_store_n(&carrier->phase, phase, __ATOMIC_RELEASE);
    carrier->next_unused = unused;
    unused = carrier;
}

static void lock_and_give_back(Carrier *carrier, int phase) {
    pthread_mutex_lock(&carriers_lock);
    give_back(carrier, phase);
    pthread_mutex_unlock(&carriers_lock);
}

static void *carrier_main_then_exit(void *argument) {
    Carrier *carrier = argument;
    carrier_main(carrier);
    if (children_need(carrier)) {
        __atomic_store_n(&carrier->phase, LINGERING, __ATOMIC_RELEASE);
        children_await(carrier);
    }
    lock_and_give_back(carrier, EXITED);
    return NULL;
}

static void join_if_exited(Carrier *carrier) {
    if (__atomic_load_n(&carrier->phase, __ATOMIC_ACQUIRE) != EXITED) return;
    pthread_join(carrier->thread, NULL);
    carrier->phase = FREE;
}

static Carrier *find_free_carrier(void) {
    Carrier *carrier = unused;
    if (carrier) {
        unused = carrier->next_unused;
        join_if_exited(carrier);
        return carrier;
    }
    if (!(carrier = calloc(1, sizeof *carrier + python_state_size))) return NULL;
    if (!(carrier->region = region_map())) {
        free(carrier);
        return NULL;
    }
    carrier->next = carriers;
    __atomic_store_n(&carriers, carrier, __ATOMIC_RELEASE);
    return carrier;
}

/* A new thread starts with every signal blocked, and unblocks what it can handle. */
static int start_thread(pthread_t *thread, pthread_attr_t *attributes, void *(*main)(void *), void *argument) {
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int error = pthread_create(thread, attributes, main, argument);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(attributes);
    return error;
}

static int start_carrier(Carrier *carrier, PyObject *owner, void *(*main)(void *)) {
    carrier->idle = (Context){.last = carrier, .python = (PythonState *)(carrier + 1), .stack.guarded = 1};
    carrier->current = &carrier->idle;
    carrier->owner = owner;
    carrier->preempt_signal = preempt_signal;
    carrier->wake_signal = wake_signal;
    carrier->in_flight = carrier->interrupted = carrier->tripped = carrier->raising = carrier->woken = 0;
    carrier->mask = 0;
    carrier->parent = NULL;
    carrier->dedicated = carrier->shared = 0;
    carrier->era = children_era;
    carrier->phase = ALIVE;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstack(&attributes, region_stack(carrier->region), CARRIER_STACK_SIZE);
    int error = start_thread(&carrier->thread, &attributes, main, carrier);
    if (error) give_back(carrier, FREE);
    return error;
}

static Carrier *launch(PyObject *owner, void *(*main)(void *)) {
    pthread_mutex_lock(&carriers_lock);
    Carrier *carrier = find_free_carrier();
    int error = carrier ? start_carrier(carrier, owner, main) : ENOMEM;
    pthread_mutex_unlock(&carriers_lock);
    errno = error;
    return error ? NULL : carrier;
}

/* Returns NULL and sets errno on failure. */
Carrier *carrier_launch(PyObject *owner) { return launch(owner, carrier_main_then_exit); }

/* Starts a carrier that only checks itself. Call without the GIL. Returns its verdict, or -1 with errno. */
int carriers_self_check(void) {
    void *verdict;
    Carrier *carrier = launch(NULL, carrier_main);
    if (!carrier) return -1;
    pthread_join(carrier->thread, &verdict);
    lock_and_give_back(carrier, FREE);
    return (int)(uintptr_t)verdict;
}

/* Waits until the thread that served `owner` has exited, or lingers. Call without the GIL. */
void carrier_join(Carrier *carrier, PyObject *owner) {
    while (__atomic_load_n(&carrier->phase, __ATOMIC_ACQUIRE) == ALIVE && carrier->owner == owner) usleep(20);
    pthread_mutex_lock(&carriers_lock);
    join_if_exited(carrier);
    pthread_mutex_unlock(&carriers_lock);
}

/* In a forked child, where only the calling thread exists. */
void carriers_forget(void) {
    pthread_mutex_init(&carriers_lock, NULL);
    python_after_fork();
    unused = NULL;
    for (Carrier *carrier = carriers; carrier; carrier = carrier->next) {
        carrier->phase = LOST;
        carrier->tid = carrier->interrupted = carrier->tripped = 0;
    }
    overflow_after_fork();
    trim_after_fork();
    Extras *extras = this_carrier ? this_carrier->current->extras : NULL;
    if (extras) extras->pending = extras->used = extras->since = 0; /* as the kernel does for the OS thread */
}

int monitor_launch(pthread_t *thread, void *(*loop)(void *), void *argument) {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 1 << 20);
    /* The thread inherits this timer slack. The usual 50 us would make every timer that much later. */
    int slack = prctl(PR_GET_TIMERSLACK);
    prctl(PR_SET_TIMERSLACK, 1ul);
    int error = start_thread(thread, &attributes, loop, argument);
    prctl(PR_SET_TIMERSLACK, (unsigned long)slack);
    return error;
}
