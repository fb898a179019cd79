/* Says which thread ran into its guard, and then lets the fault take its course. */
#include "native.h"

static struct sigaction displaced;
static pid_t process;

/* The fault may have come inside malloc or stdio, so the message is put together by hand. */
static char *add_number(char *end, uint64_t number) {
    if (number >= 10) end = add_number(end, number / 10);
    *end = (char)('0' + number % 10);
    return end + 1;
}

static char *add_name(char *end, PyObject *name) {
    for (Py_ssize_t i = 0; i < PyUnicode_GET_LENGTH(name) && i < 150; i++) {
        Py_UCS4 code = PyUnicode_READ_CHAR(name, i);
        int more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000); /* bytes, in UTF-8 */
        *end++ = (char)((more ? 0xff80 >> more : 0) | code >> 6 * more);
        while (more--) *end++ = (char)(0x80 | (code >> 6 * more & 0x3f));
    }
    return end;
}

void overflow_report(Context *context) {
    char message[800], *end = stpcpy(message, "treadle: thread '");
    PyObject *name = callbacks.name_of(context->fiber);
    end = name == Py_None ? add_number(stpcpy(end, "thread-"), context->number) : add_name(end, name);
    end = add_number(stpcpy(end, "' overflowed its stack (stack_size="), (size_t)(context->stack.high - context->stack.low));
    end = stpcpy(end, "). Give it a larger stack_size.\n");
    if (write(STDERR_FILENO, message, (size_t)(end - message)) < 0) return;
}

static int is_in_guard(Context *context, uintptr_t address) {
    return (uintptr_t)context->stack.low - 1 - address < GUARD_SIZE;
}

/* A library's handler that ran before this one may raise the signal again, with no address. The kernel's record of the
 * first is then further up the signal stack. */
static int overflowed(Carrier *carrier, siginfo_t *info) {
    if (!carrier->current->stack.guarded) return stack_canary_is_dead(carrier->current->stack);
    if (info->si_code > 0) return is_in_guard(carrier->current, (uintptr_t)info->si_addr);
    uintptr_t *low = (uintptr_t *)region_signal_stack(carrier->region), *high = low + SIGNAL_STACK_SIZE / sizeof *low;
    for (uintptr_t *word = (uintptr_t *)(info + 1); word >= low && word < high; word++)
        if (is_in_guard(carrier->current, *word)) return 1;
    return 0;
}

static void on_fault(int number, siginfo_t *info, void *registers) {
    static volatile sig_atomic_t reported;
    Carrier *carrier = this_carrier;
    if (carrier && carrier->current->ident && !reported && overflowed(carrier, info)) {
        reported = 1;
        overflow_report(carrier->current);
    }
    if (displaced.sa_handler == SIG_IGN && info->si_code <= 0) return; /* it was sent, and is no fault */
    if (displaced.sa_handler == SIG_DFL || displaced.sa_handler == SIG_IGN) {
        signal(number, SIG_DFL);
        raise(number);
    } else if (displaced.sa_flags & SA_SIGINFO) {
        displaced.sa_sigaction(number, info, registers);
    } else {
        displaced.sa_handler(number);
    }
}

/* Once only: a handler that came later may chain to this one, which must not chain back. */
void overflow_install(void) {
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_NODEFER};
    sigaction(SIGSEGV, &action, &displaced);
    process = getpid();
}

void overflow_after_fork(void) { process = getpid(); }

/* The interpreter sees and sets the handler that this one chains to, so that faulthandler.disable() cannot remove it.
 * The child of a vfork shares this memory, but has handlers of its own. */
static int chaining_sigaction(int number, const struct sigaction *action, struct sigaction *former) {
    struct sigaction now;
    if (number != SIGSEGV || getpid() != process || sigaction(number, NULL, &now) || now.sa_sigaction != on_fault)
        return sigaction(number, action, former);
    now = displaced;
    if (action) displaced = *action;
    if (former) *former = now;
    return 0;
}

const Hook OVERFLOW_HOOKS[] = {{"sigaction", chaining_sigaction}, {NULL, NULL}};
