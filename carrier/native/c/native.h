/* The native engine's C side. It has mechanisms only: engine.pyx joins them, and runtime/ holds the policy. */
#pragma once
#include <Python.h>
#include <link.h>
#include <pthread.h>
#include <signal.h>
#include <stddef.h>
#include <stdint.h>
#include <unwind.h>

#pragma GCC visibility push(hidden)
#define THREAD_LOCAL __thread __attribute__((tls_model("initial-exec")))

typedef struct Carrier Carrier;
typedef struct Slab Slab;
typedef struct PythonState PythonState;
typedef struct Verdicts Verdicts;
typedef struct Layouts Layouts;
typedef const struct dl_phdr_info Image;

/* ---- stacks.c. The guard is held, except to map or scrub a slab. ---- */

enum { GUARD_SIZE = 64 * 1024 };
typedef struct {
    char *low, *high; /* GUARD_SIZE bytes of guard lie under `low` */
    Slab *slab;
    int guarded;      /* if not, the guard is plain memory that has to stay zero */
} Stack;

int stack_reserve(size_t size);
void stack_unreserve(size_t size, int count);
Stack stack_take(size_t size);
void stack_give_back(Stack stack);
int stack_canary_is_dead(Stack stack);
Slab *slab_map(size_t size);
void slab_add(Slab *slab);
long stacks_in_use(void);
Slab *slab_map_warm(void);
void slab_add_warm(Slab *slab);
long stacks_on_death_row(void);
int stacks_in_surplus(long keep);
Slab *slab_condemn(long keep);
int slab_scrub(Slab *slab);
long stacks_guard_limit(void);

/* ---- caches.c ---- */

int cache_reserve(size_t size);
Stack cache_take(size_t size);
void cache_give_back(Stack stack);
void cache_return_stacks(void);
uintptr_t cache_take_ident(void);

/* ---- context.c ---- */

enum { NAME_SIZE = 16 };

/* What an OS thread has of its own, and few green threads ever use. It is made on first use, and slows each switch. */
typedef struct {
    uint64_t pending;                /* masks.c: signals that were aimed at it, and that it may be blocking */
    uint16_t queued[64];             /* how many of each it has taken with it, while it is switched out */
    int metered;                     /* clocks.c: its processor time is being counted, in nanoseconds */
    int64_t used, since;
    char *tls;                       /* greenlets.c: its copy of that library's thread-local variables */
    void (*destroy_tls)(void *);
    size_t destroy_at;
    int has_dedicated;               /* dedication.c: some carrier names it as `parent` */
} Extras;

/* What a new thread takes from the one that starts it. */
typedef struct {
    uint64_t blocked;
    uint32_t float_control;
} Heritage;

/* A suspended computation. A green thread's lies on its stack, between its C frames and its Python frames. */
typedef struct Context {
    void *sp;
    Carrier *last;   /* the carrier that its C frames point into */
    Extras *extras;
    unsigned era;    /* trimming.c's, at its latest switch */
    Heritage own;    /* its signal mask and floating-point modes */
    uintptr_t ident; /* what pthread_self() tells CPython; 0 for a carrier's own context */
    uint64_t number;
    PyObject *fiber; /* NULL once it is buried */
    PythonState *python;
    Stack stack;
    int is_named;    /* identity.c's */
    char name[NAME_SIZE];
} Context;

Heritage heritage_of_caller(void);
Context *context_create(PyObject *fiber, size_t stack_size, uint64_t number, uintptr_t ident, Heritage heritage,
                        void (*entry)(void));
Context *context_under(char *top);
void context_switch(Context *to);
int context_is_running(Context *context);
Extras *context_extras(Context *context);
Extras *context_bury(Context *context);
void extras_free(Extras *extras);

/* ---- trimming.c ---- */

extern unsigned trim_era;
void trim_note_switch(Context *context);
int trim_has_work(void);
void trim_claim(void);
int trim_claimed(void);
void trim_after_fork(void);

/* ---- carriers.c ---- */

enum { CARRIER_STACK_SIZE = 8 << 20 };
struct Carrier {
    Context *current, idle;
    Context *dead;              /* left for the next context to bury */
    PyThreadState *tstate;
    uint64_t mask;              /* the signals that the OS thread is known to block: see masks.c */
    uintptr_t own_low, own_size; /* the addresses that mean "this OS thread": its TLS and its thread state */
    PyObject *owner;
    Verdicts *verdicts;
    Layouts *layouts;
    void *cache;                /* caches.c's */
    void *volatile foreign_frame, *volatile blocking_call; /* what holds it: see holding.c */
    char *region;
    Carrier *next, *next_to_wake, *next_unused;
    pthread_t thread;
    clockid_t cpu_clock;
    int phase, preempt_signal, wake_signal;
    Context *parent;            /* these five are dedication.c's */
    int dedicated, shared, era, token;
    volatile pid_t tid;
    volatile sig_atomic_t in_flight, interrupted, tripped, raising, woken, awaits_gil, passes_gil, freeing;
    volatile unsigned gil_steps;    /* how often it has taken or dropped the GIL */
    volatile sig_atomic_t summoned; /* see safepoints.c */
};

extern THREAD_LOCAL Carrier *this_carrier;
Carrier *here(void);
Carrier *first_carrier(void);

typedef int (*Action)(Context *context, void *argument);
typedef struct {
    void (*carry)(PyObject *owner);
    int (*safe_point)(PyObject *owner, int may_raise); /* 0, -1 with an exception, or 1 to be asked again */
    int (*raise_in)(unsigned long ident, PyObject *kind); /* 0 if that is no green thread's */
    int (*act_on)(uintptr_t ident, uint64_t number, Action action, void *argument); /* takes the GIL, then the guard */
    /* These need neither. */
    int (*dedicate)(PyObject *owner, PyObject *pinned_fiber); /* 0 if the scheduler will not have it */
    PyObject *(*name_of)(PyObject *fiber);
    double (*sampled_time)(PyObject *fiber);
    int (*signal_waker)(PyObject *fiber); /* an eventfd while it is in sigwait, or -1 */
} Callbacks;
extern Callbacks callbacks;

int signals_install(int preempt, int wake);
void signals_restore(void);
int signal_is_free(int number);
Carrier *carrier_launch(PyObject *owner);
void carrier_join(Carrier *carrier, PyObject *owner);
void carriers_forget(void);
enum { WORKS, MISPLACED, NO_SAFE_POINT, STAYS_IN_OLD_BYTECODE };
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

/* ---- images.c ---- */

typedef struct {
    const char *name; /* NULL ends a table */
    void *replacement;
} Hook;
typedef struct {
    const char *name;
    void *target; /* what the loader has bound it to, if anything */
    int has_version, is_thread_local;
} Import;
int image_contains(Image *image, uintptr_t address);
int image_has_tls(Image *image);
int image_needs_any(Image *image, int (*matches)(const char *library));
int image_imports_any(Image *image, int (*matches)(const Import *import));
int image_change_imports(Image *image, const Hook *hooks);
int image_find(const void *inside, struct dl_phdr_info *image);
int image_redirect(const void *inside, const Hook *hooks);
void images_interpose(const Hook *hooks);

/* ---- hooks.c ---- */

extern THREAD_LOCAL void *tstate_place;
extern THREAD_LOCAL size_t tstate_size;
extern const Hook *const INTERPOSED[];
int hooks_install(void);

/* ---- identity.c ---- */

enum { NUMBER_MASK = (1 << 30) - 1 }; /* as much of a thread's number as a clock's id can hold */
enum { IDENT_STEP = 16 };
extern const Hook IDENTITY_HOOKS[], SELF_HOOKS[];
int is_green(pthread_t thread);
int act_on(uintptr_t ident, uint64_t number, Action action, void *argument);
uintptr_t ident_take(void);
char *idents_map(void);
void idents_add(char *block);

/* ---- masks.c ---- */

enum { WRITE_SIGNALS = 1 << (SIGPIPE - 1) | 1 << (SIGXFSZ - 1) }; /* the kernel aims these at a thread whose write fails */
extern const Hook MASK_HOOKS[], EXEC_HOOKS[];
uint64_t mask_of_caller(void);
void mask_adopt(uint64_t blocked);
void mask_idle(void);
void mask_suspend(void);
void mask_switch(Carrier *carrier, Context *from, Context *to);

/* ---- clocks.c ---- */

extern const Hook CLOCK_HOOKS[], CLOCK_ID_HOOKS[];
void clock_switch(Extras *from, Extras *to);

/* ---- dedication.c ---- */

extern const Hook PINNING_HOOKS[];
void carrier_dedicate(int pins);
void children_before_fork(void);
int children_need(Carrier *carrier);
void children_await(Carrier *carrier);
void children_forget_parent(Context *context);
void children_release(void);
extern int children_era;

/* ---- greenlets.c ---- */

int greenlets_host(void *inside);
void greenlets_switch(Extras *from, Extras *to);

/* ---- cython.c ---- */

void cython_withdraw_untrusted_types(void);

/* ---- libpq.c ---- */

void libpq_host(void *inside, void *plain, PyObject *replacement, PyObject *idents);

/* ---- holding.c ---- */

extern const Hook HOLDING_HOOKS[];
void *holding_address(Carrier *carrier, int is_in_a_call);
const char *library_at(void *address);

/* ---- trust.c ---- */

typedef struct Trusted {
    struct Trusted *next;
    struct dl_phdr_info image;
} Trusted;
extern const Hook IMPORT_HOOKS[];
void trust_loaded_images(const char *own, const char *standard);
void trust_image_at(void *inside);
int is_trusted(uintptr_t address);
Trusted *first_trusted(void);
Trusted *next_trusted(Trusted *entry);

/* ---- foreign.c ---- */

void foreign_prepare(void);
int foreign_frames(Carrier *carrier);
int same_calls_as_learnt(void *top, void *callee, int learn);
void unwind_stack(_Unwind_Trace_Fn visit, void *argument);

/* ---- calls.c ---- */

enum { KEPT_REGISTERS = 6 };

/* A C function that has called another. Places are given in bytes under the top of the stack. */
typedef struct {
    uintptr_t resumes_at;
    uint32_t depth;                     /* where its frame begins. That ends where its caller's begins. */
    uint32_t registers[KEPT_REGISTERS]; /* where those that a call preserves have been saved */
} Call;
typedef void (*CallsAction)(PyThreadState *tstate, char *top, const Call *innermost);
int with_calls(Carrier *carrier, char *top, CallsAction action);

/* ---- bytecode.c ---- */

int bytecode_follow(Carrier *carrier, void *top);

/* ---- probe.c ---- */

extern PyObject *probe_function;
int probe_follows_bytecode(Carrier *carrier);

/* ---- roots.c ---- */

void roots_install(PyTypeObject *kind, size_t offset);

/* ---- overflow.c ---- */

extern const Hook OVERFLOW_HOOKS[];
void overflow_install(void);
void overflow_after_fork(void);
void overflow_report(Context *context);

/* ---- safepoints.c ---- */

void safe_point_request(Carrier *carrier);
void safe_point_summon(Carrier *carrier);
void safe_point_to_raise(void);
void safe_point_if_due(Carrier *carrier, void *question);
int safe_points_work(Carrier *carrier);
void safe_points_after_fork(void);

/* ---- walks.c. The context is switched out, and the guard is held. ---- */

int python_frames(Context *context, PyObject **codes, int *offsets, int most);
PyObject *python_top_frame(Context *context, PyObject *skipped);
PyObject *python_handled(Context *context);
void python_state_bury(Context *context);
int python_watch_locals(PyObject *local);

/* ---- tasks.c ---- */

void tasks_learn(PyObject *newest);
int tasks_list(Context *context, PyObject *list);
PyObject *tasks_running(Context *context, PyObject *loop);
void tasks_orphan(void);

/* ---- python.c ---- */

enum { IN_PYTHON, OUTSIDE_PYTHON, PAUSED };
extern const size_t python_state_size, python_smallest_stack;
extern long python_epoch;
enum { ROOTS = 1, BYTECODE = 2, LOOP_VARIABLES = 4, CALLEE_REGISTERS = 8, TASK_OWNERS = 16 };
extern int remedies_withheld;
int python_layout_matches(void);
void python_reserve_thread_states(void);
PyThreadState *python_attach(void *place);
void python_detach(PyThreadState *tstate);
void python_state_init(Context *context, char *frames);
void python_state_swap(Carrier *carrier, Context *from, Context *to);
void python_spare_room(Context *context, void **low, void **high);
int python_resume(Carrier *carrier);
int python_borrow_tool(void);
void python_return_tool(void);
int python_is_instrumented(PyObject *code);
long python_epoch_left(Carrier *carrier);
void python_adopt_variables(PyObject *variables);
void python_clear_thread(void);
int python_pins_thread(Carrier *carrier);
int python_locks_object(Carrier *carrier);
int python_in_subinterpreter(void);
int python_is_collecting(void);
void python_stop_world(void);
void python_start_world(void);
int python_has_deferred_frees(Carrier *carrier);
void python_run_deferred_frees(void);
int python_activity(Carrier *carrier);
int python_is_gil_mutex(pthread_mutex_t *mutex);
int python_is_gil_condition(pthread_cond_t *condition);
void python_after_fork(void);

#pragma GCC visibility pop
