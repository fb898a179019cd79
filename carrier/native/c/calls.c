/* Where each C function on the running stack has its frame, and where its registers have been saved.
 *
 * As in foreign.c, each carrier remembers the stacks that it has unwound, and knows one again by its return
 * addresses. */
#include "native.h"

#if defined(Py_GIL_DISABLED) && defined(__x86_64__)
enum { SETS = 32, WAYS = 4, FIRST_ROOM = 16 };
static const int DWARF_NUMBERS[KEPT_REGISTERS] = {3, 6, 12, 13, 14, 15}; /* rbx, rbp, and r12 to r15 */

typedef struct {
    uint32_t depth, count, room;
    Call calls[]; /* innermost first. One more than `count` stands for the top, and has a depth of 0. */
} Layout;

struct Layouts {
    Layout *known[SETS][WAYS];
    unsigned next_victim;
};

typedef struct {
    char *top, *bottom;
    Layout *layout;
    int reached_top;
} Survey;

static int make_room(Survey *survey) {
    Layout *old = survey->layout;
    if (old && old->count < old->room) return 1;
    uint32_t count = old ? old->count : 0, room = old ? 2 * old->room : FIRST_ROOM;
    Layout *new = realloc(old, sizeof *new + room * sizeof(Call));
    if (!new) return 0;
    new->depth = (uint32_t)(survey->top - survey->bottom), new->count = count, new->room = room;
    survey->layout = new;
    return 1;
}

/* The unwinder tells a register's value but not its place. GCC's begins its record with the places, which is
 * checked. */
static _Unwind_Reason_Code note_call(struct _Unwind_Context *record, void *argument) {
    Survey *survey = argument;
    char *low = (char *)_Unwind_GetCFA(record);
    if (low <= survey->bottom) return _URC_NO_REASON;
    if (!make_room(survey)) return _URC_END_OF_STACK;
    Call *call = &survey->layout->calls[survey->layout->count];
    *call = (Call){.resumes_at = _Unwind_GetIP(record)};
    if ((survey->reached_top = low >= survey->top)) return _URC_END_OF_STACK;
    call->depth = (uint32_t)(survey->top - low);
    for (int i = 0; i < KEPT_REGISTERS; i++) {
        char *place = ((char **)record)[DWARF_NUMBERS[i]];
        if (place < survey->bottom || place >= low) return _URC_END_OF_STACK;
        if (*(uintptr_t *)place != _Unwind_GetGR(record, DWARF_NUMBERS[i])) return _URC_END_OF_STACK;
        call->registers[i] = (uint32_t)(survey->top - place);
    }
    survey->layout->count++;
    return _URC_NO_REASON;
}

static int matches(Layout *layout, char *top, uint32_t depth) {
    if (!layout || layout->depth != depth) return 0;
    for (Call *call = layout->calls; call->depth; call++)
        if (((uintptr_t *)(top - call->depth))[-1] != call->resumes_at) return 0;
    return 1;
}

static __attribute__((noinline)) Layout *layout_of(Carrier *carrier, char *top, char *bottom) {
    if (!carrier->layouts && !(carrier->layouts = calloc(1, sizeof(Layouts)))) return NULL;
    uint32_t depth = (uint32_t)(top - bottom);
    Layout **set = carrier->layouts->known[depth / 16 % SETS];
    for (int way = 0; way < WAYS; way++)
        if (matches(set[way], top, depth)) return set[way];
    Survey survey = {.top = top, .bottom = bottom};
    unwind_stack(note_call, &survey);
    if (!survey.reached_top) return free(survey.layout), NULL;
    Layout **slot = &set[carrier->layouts->next_victim++ % WAYS];
    free(*slot);
    return *slot = survey.layout;
}

/* Calls `action` with the calls that lead from `top` to here, and returns whether it could. This function saves every
 * register, so each has a place on the stack meanwhile, and what `action` writes there takes effect. */
__attribute__((noinline)) int with_calls(Carrier *carrier, char *top, CallsAction action) {
    __builtin_unwind_init();
    char *bottom;
    __asm__ volatile("mov %%rsp, %0" : "=r"(bottom) : "r"(&bottom)); /* the input makes it wait for the prologue */
    Layout *layout = layout_of(carrier, top, bottom);
    if (layout) action(carrier->tstate, top, layout->calls);
    __asm__ volatile("" ::: "memory");
    return layout != NULL;
}
#else
int with_calls(Carrier *carrier, char *top, CallsAction action) {
    return (void)carrier, (void)top, (void)action, 0;
}
#endif
