/* The switch from one stack to another, and the relocation that lets a stack change carriers. */
#include "native.h"

/* swap_stacks(&save, load) pushes the callee-saved registers, changes stacks and pops them. A new context returns into
 * first_frame, which ends the unwinder's walk and calls the entry function. */
__attribute__((visibility("hidden"))) void swap_stacks(void **save, void *load);
__attribute__((visibility("hidden"))) void first_frame(void);

#if defined(__x86_64__)
enum { SAVED_WORDS = 7, ENTRY_WORD = 4, RETURN_WORD = 6 };
__asm__(".pushsection .text\n"
        ".p2align 4\n"
        ".type swap_stacks, @function\n"
        "swap_stacks:\n"
        "    push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
        "    mov %rsp, (%rdi)\n"
        "    mov %rsi, %rsp\n"
        "    pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp\n"
        "    ret\n"
        ".size swap_stacks, . - swap_stacks\n"
        ".type first_frame, @function\n"
        "first_frame:\n"
        "    .cfi_startproc\n"
        "    .cfi_undefined rip\n"
        "    call *%rbx\n"
        "    ud2\n"
        "    .cfi_endproc\n"
        ".size first_frame, . - first_frame\n"
        ".popsection\n");
#elif defined(__aarch64__)
enum { SAVED_WORDS = 20, ENTRY_WORD = 0, RETURN_WORD = 11 };
__asm__(".pushsection .text\n"
        ".p2align 4\n"
        ".type swap_stacks, %function\n"
        "swap_stacks:\n"
        "    stp x19, x20, [sp, #-160]!; stp x21, x22, [sp, #16]; stp x23, x24, [sp, #32]\n"
        "    stp x25, x26, [sp, #48]; stp x27, x28, [sp, #64]; stp x29, x30, [sp, #80]\n"
        "    stp d8, d9, [sp, #96]; stp d10, d11, [sp, #112]; stp d12, d13, [sp, #128]; stp d14, d15, [sp, #144]\n"
        "    mov x2, sp\n"
        "    str x2, [x0]\n"
        "    mov sp, x1\n"
        "    ldp d8, d9, [sp, #96]; ldp d10, d11, [sp, #112]; ldp d12, d13, [sp, #128]; ldp d14, d15, [sp, #144]\n"
        "    ldp x25, x26, [sp, #48]; ldp x27, x28, [sp, #64]; ldp x29, x30, [sp, #80]\n"
        "    ldp x21, x22, [sp, #16]; ldp x23, x24, [sp, #32]; ldp x19, x20, [sp], #160\n"
        "    ret\n"
        ".size swap_stacks, . - swap_stacks\n"
        ".type first_frame, %function\n"
        "first_frame:\n"
        "    .cfi_startproc\n"
        "    .cfi_undefined x30\n"
        "    blr x19\n"
        "    brk #0\n"
        "    .cfi_endproc\n"
        ".size first_frame, . - first_frame\n"
        ".popsection\n");
#else
#error "the native engine has no switch for this processor"
#endif

/* The rounding mode and its like. The flags that say what has happened are left out, since they change all the time. */
#if defined(__x86_64__)
enum { SSE_FLAGS = 0x3f };

static uint32_t read_float_control(void) {
    uint16_t x87;
    __asm__ volatile("fnstcw %0" : "=m"(x87));
    return (uint32_t)x87 << 16 | (__builtin_ia32_stmxcsr() & 0xffff & ~SSE_FLAGS);
}

static void write_float_control(uint32_t control) {
    uint16_t x87 = control >> 16;
    __asm__ volatile("fnclex; fldcw %0" : : "m"(x87));
    __builtin_ia32_ldmxcsr(control & 0xffff);
}
#else
static uint32_t read_float_control(void) {
    uint64_t control;
    __asm__ volatile("mrs %0, fpcr" : "=r"(control));
    return (uint32_t)control;
}

static void write_float_control(uint32_t control) { __asm__ volatile("msr fpcr, %0" : : "r"((uint64_t)control)); }
#endif

Heritage heritage_of_caller(void) { return (Heritage){mask_of_caller(), read_float_control()}; }

/* The page that holds a context also holds its outermost C frames and its first Python frames, so that a shallow thread
 * touches no other. Python frames that outgrow FRAMES_SIZE go to chunks that CPython allocates. */
enum { FRAMES_SIZE = 12 * 1024 + 768 };

/* That of the thread whose stack has this top. */
Context *context_under(char *top) {
    return (Context *)((uintptr_t)(top - FRAMES_SIZE - python_state_size - sizeof(Context)) & ~(uintptr_t)15);
}

Context *context_create(PyObject *fiber, size_t stack_size, uint64_t number, uintptr_t ident, Heritage heritage,
                        void (*entry)(void)) {
    Stack stack = cache_take(stack_size);
    Context *context = context_under(stack.high);
    void **saved = (void **)context - SAVED_WORDS;
    memset(saved, 0, SAVED_WORDS * sizeof *saved);
    saved[ENTRY_WORD] = (void *)entry;
    saved[RETURN_WORD] = (void *)first_frame;
    PythonState *python = (PythonState *)(context + 1);
    *context = (Context){saved, NULL, NULL, trim_era - 1, heritage, ident, number, fiber, python, stack, 0, ""};
    python_state_init(context, stack.high - FRAMES_SIZE);
    return context;
}

/* The guard is held, or the context is the caller's. */
int context_is_running(Context *context) { return context->last->current == context; }

/* NULL if there is no memory. The thread itself may ask without the guard, while another asks with it. */
Extras *context_extras(Context *context) {
    Extras *none = NULL, *fresh = context->extras ? NULL : calloc(1, sizeof *fresh);
    if (fresh && !__atomic_compare_exchange_n(&context->extras, &none, fresh, 0, __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE))
        free(fresh);
    return context->extras;
}

/* Guard held. Returns what is left for `extras_free`, once the guard is free. */
Extras *context_bury(Context *context) {
    Extras *extras = context->extras;
    if (extras && extras->has_dedicated) children_forget_parent(context);
    python_state_bury(context);
    context->fiber = NULL;
    cache_give_back(context->stack);
    return extras;
}

void extras_free(Extras *extras) {
    if (extras->destroy_tls) extras->destroy_tls(extras->tls + extras->destroy_at);
    free(extras->tls);
    free(extras);
}

/* C frames cache their carrier's thread state and TLS addresses, in memory or in the registers that the switch pushed.
 * Carriers lie a multiple of 4 GiB apart, so only the top half of a word changes. That spares a small variable
 * that has been stored over the bottom half of a pointer which is no longer in use. */
static void relocate(Context *context, Carrier *to) {
    uintptr_t low = context->last->own_low, size = context->last->own_size, shift = to->own_low - low;
    for (uintptr_t *word = context->sp; word < (uintptr_t *)context; word++)
        if (*word - low < size) *word += shift;
}

static __attribute__((noinline)) void switch_rare_state(Carrier *carrier, Context *from, Context *to) {
    mask_switch(carrier, from, to);
    clock_switch(from->extras, to->extras);
    greenlets_switch(from->extras, to->extras);
}

/* Returns when some carrier switches back. The caller must ask here() again. */
void context_switch(Context *to) {
    Carrier *carrier = this_carrier;
    Context *from = carrier->current;
    if (!from->stack.guarded && stack_canary_is_dead(from->stack)) {
        overflow_report(from);
        abort();
    }
    if (__builtin_expect(from->era != trim_era, 0)) trim_note_switch(from);
    if (__builtin_expect(to->era != trim_era, 0)) trim_note_switch(to);
    python_state_swap(carrier, from, to);
    uint64_t mask_matters = (to->own.blocked ^ carrier->mask) | (carrier->mask & WRITE_SIGNALS);
    if (__builtin_expect(from->extras || to->extras || mask_matters, 0)) switch_rare_state(carrier, from, to);
    uint32_t float_control = from->own.float_control = read_float_control();
    if (__builtin_expect(to->own.float_control != float_control, 0)) write_float_control(to->own.float_control);
    if (to->last != carrier) {
        if (to->last) relocate(to, carrier);
        to->last = carrier;
    }
    carrier->current = to;
    carrier->foreign_frame = carrier->blocking_call = NULL;
    swap_stacks(&from->sp, to->sp);
}
