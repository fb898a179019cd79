/* Says which thread ran into its guard, and then lets the fault take its course. */
#include "native.h"

static struct sigaction displaced;

void overflow_report(Context *context) {
    char message[400];
    const char *name = callbacks.name_of(context->fiber);
    int length = name ? snprintf(message, 200, "treadle: thread '%.150s'", name)
                      : snprintf(message, 200, "treadle: thread 'thread-%lu'", (context->ident & 0xffffffffffff) >> 1);
    length += snprintf(message + length, 200, " overflowed its stack (stack_size=%zu). Give it a larger stack_size.\n",
                       (size_t)(context->stack.high - context->stack.low));
    if (write(STDERR_FILENO, message, (size_t)length) < 0) return;
}

static int is_in_guard(Context *context, uintptr_t address) {
    return (uintptr_t)context->stack.low - 1 - address < GUARD_SIZE;
}

/* A handler that came before this one, as faulthandler's does, raises the signal again with no address. The kernel's
 * record of the first is then further up the signal stack. */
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
}
