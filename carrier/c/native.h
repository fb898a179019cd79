/* The native engine's C side. It has mechanisms only: native.pyx joins them, and runtime/ holds the policy. */
#pragma once
#include <Python.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>

#pragma GCC visibility push(hidden)
#define THREAD_LOCAL __thread __attribute__((tls_model("initial-exec")))

typedef struct Carrier Carrier;
typedef struct Slab Slab;
typedef struct PythonState PythonState;
typedef struct Verdicts Verdicts;

/* ---- stacks.c. The guard is held, except to map or scrub a slab. ---- */

enum { GUARD_SIZE = 64 * 1024 };
typedef struct {
    char *low, *high; /* GUARD_SIZE bytes of guard lie under `low` */
    Slab *slab;
    int guarded;      /* if not, the guard is plain memory that has to stay zero */
} Stack;

int stack_reserve(size_t size);
Stack stack_take(size_t size);
void stack_give_back(Stack stack);
int stack_canary_is_dead(Stack stack);
Slab *slab_map(size_t size);
void slab_add(Slab *slab);
long stacks_on_death_row(void);
int stacks_in_surplus(long keep);
Slab *slab_condemn(long keep);
int slab_scrub(Slab *slab);
long stacks_guard_limit(void);

/* ---- context.c ---- */

/* A suspended computation. A green thread's lies on its stack, between its C frames and its Python frames. */
typedef struct Context {
    void *sp;
    Carrier *last;   /* the carrier that its C frames point into */
    uintptr_t ident; /* what pthread_self() tells CPython; 0 for a carrier's own context */
    PyObject *fiber;
    PythonState *python;
    Stack stack;
} Context;

Context *context_create(PyObject *fiber, size_t stack_size, uint64_t number, void (*entry)(void));
void context_switch(Context *to);

/* ---- carriers.c ---- */

enum { CARRIER_STACK_SIZE = 8 << 20 };
struct Carrier {
    Context *current, home;
    Context *dead;              /* left for the next context to bury */
    PyThreadState *tstate;
    uintptr_t own_low, own_size; /* the addresses that mean "this OS thread": its TLS and its thread state */
    PyObject *owner;
    Verdicts *verdicts;
    char *region;
    Carrier *next, *next_to_wake;
    pthread_t thread;
    clockid_t cpu_clock;
    int phase, preempt_signal, wake_signal;
    volatile pid_t tid;
    volatile sig_atomic_t in_flight, interrupted, tripped, woken, awaits_gil, passes_gil;
};

extern THREAD_LOCAL Carrier *this_carrier;
Carrier *here(void);

typedef struct {
    void (*carry)(PyObject *owner);
    int (*safe_point)(PyObject *owner, int may_raise); /* 0, -1 with an exception, or 1 to be asked again */
    const char *(*name_of)(PyObject *fiber);
} Callbacks;
extern Callbacks callbacks;

int signals_install(int preempt, int wake);
void signals_restore(void);
int signal_is_free(int number);
Carrier *carrier_launch(PyObject *owner);
void carrier_join(Carrier *carrier, PyObject *owner);
void carriers_forget(void);
int carriers_self_check(void);
void carrier_interrupt(Carrier *carrier);
void carrier_park(void);
void carrier_wake(Carrier *carrier);
double carrier_cpu_time(Carrier *carrier);
int monitor_launch(pthread_t *thread, void *(*loop)(void *), void *argument);

/* ---- regions.c ---- */

enum { TSTATE_SIZE = 64 * 1024, SIGNAL_STACK_SIZE = 128 * 1024 };
char *region_map(void);
char *region_signal_stack(char *region);
char *region_stack(char *region);
char *region_tstate(char *region);
int region_holds_tstate(void *address);

/* ---- hooks.c ---- */

extern THREAD_LOCAL void *tstate_place;
int hooks_install(void);

/* ---- foreign.c ---- */

void foreign_trust(const char *own, const char *standard);
int foreign_frames(Carrier *carrier);

/* ---- overflow.c ---- */

void overflow_install(void);
void overflow_report(Context *context);

/* ---- python.c: everything that depends on CPython's version. ---- */

enum { IN_PYTHON, OUTSIDE_PYTHON, PAUSED };
extern const size_t python_state_size, python_smallest_stack;
extern long python_epoch;
int python_layout_matches(void);
PyThreadState *python_attach(void *place);
void python_detach(PyThreadState *tstate);
void python_state_init(Context *context, char *frames, uint64_t number);
void python_state_swap(Carrier *carrier, Context *from, Context *to);
int python_resume(Carrier *carrier);
int python_borrow_tool(int tool, int borrowed);
long python_epoch_left(Carrier *carrier);
void python_adopt_variables(PyObject *variables);
void python_clear_thread(void);
int python_frames(Context *context, PyObject **codes, int *offsets, int most);
int python_pins_thread(Carrier *carrier);
int python_is_collecting(void);
int python_has_litter(Carrier *carrier);
void python_free_litter(void);
int python_activity(Carrier *carrier);
int python_is_gil_mutex(pthread_mutex_t *mutex);
int python_is_gil_condition(pthread_cond_t *condition);
void python_request_safe_point(Carrier *carrier);
void python_after_fork(void);
void python_identity_asked(Carrier *carrier);

#pragma GCC visibility pop
