/* Finds C frames that must not change carriers: any from an image that trust.c does not list. Such code may hold a
 * pthread mutex, or pointers into TLS that relocation does not know.
 *
 * Unwinding takes microseconds, so each carrier remembers the stacks that it found clean, as their depth and the places
 * of their return addresses. Each return address fixes the size of the next frame, so a match is the same chain.
 *
 * This runs under the guard and the GIL, so it may not take the loader's lock. */
#include "native.h"

enum { MAX_FRAMES = 120, STRIDE = 3, SETS = 32, WAYS = 4 };

typedef struct {
    uintptr_t from_top, address;
} Return;

typedef struct {
    uint32_t depth, count; /* the count is a multiple of STRIDE */
    Return frames[MAX_FRAMES];
} Chain;

struct Verdicts {
    Chain *clean[SETS][WAYS];
    unsigned next_victim;
};

static THREAD_LOCAL int unwinding;

/* An unwinder that was built for a glibc before 2.35 finds its tables this way. It is given the short form of each record,
 * for which it does not use the cache that the loader's lock protects. */
static int visit_for_unwinder(int (*visit)(struct dl_phdr_info *, size_t, void *), void *argument) {
    if (!unwinding) return dl_iterate_phdr(visit, argument);
    int result = 0;
    for (Trusted *entry = first_trusted(); entry && !result; entry = next_trusted(entry))
        result = visit(&entry->image, offsetof(struct dl_phdr_info, dlpi_adds), argument);
    return result;
}

void unwind_stack(_Unwind_Trace_Fn visit, void *argument) {
    unwinding = 1;
    _Unwind_Backtrace(visit, argument);
    unwinding = 0;
}

void foreign_prepare(void) {
    trust_image_at(_Unwind_Backtrace);
    image_redirect(_Unwind_Backtrace, (Hook[]){{"dl_iterate_phdr", visit_for_unwinder}, {NULL, NULL}});
}

typedef struct {
    uintptr_t top, bottom, previous, frame_pointer; /* the last two are the callee's */
    uintptr_t last_address;
    int reached_top, fits;
    Chain *chain;
} Walk;

#ifdef __aarch64__
/* A saved return address may be signed, in its top bits. It lies beside the saved frame pointer, if there is one. */
static uintptr_t address_at(uintptr_t place) { return *(uintptr_t *)place & (((uintptr_t)1 << 48) - 1); }
static uintptr_t usual_place(Walk *walk, uintptr_t end) { return (void)end, walk->frame_pointer + 8; }
enum { FRAME_POINTER = 29 };
#else
static uintptr_t address_at(uintptr_t place) { return *(uintptr_t *)place; }
static uintptr_t usual_place(Walk *walk, uintptr_t end) { return (void)walk, end - 8; }
enum { FRAME_POINTER = 6 };
#endif

static void note_place(Walk *walk, uintptr_t place) {
    Chain *chain = walk->chain;
    if (!(walk->fits &= chain->count < MAX_FRAMES)) return;
    chain->frames[chain->count++] = (Return){place - walk->top, address_at(place)};
}

/* The return address into a frame was saved by its callee, whose frame ends at `end`. Away from its usual place it cannot
 * be told from a stale copy, so every copy is noted. */
static void note_frame(Walk *walk, uintptr_t address, uintptr_t end) {
    if (end <= walk->bottom) return;
    uintptr_t usual = usual_place(walk, end), before = walk->chain->count;
    if (usual >= walk->previous && usual < end && usual % 8 == 0 && address_at(usual) == address) note_place(walk, usual);
    else
        for (uintptr_t place = walk->previous; place < end; place += 8)
            if (address_at(place) == address) note_place(walk, place);
    walk->fits &= walk->chain->count > before;
    walk->previous = end;
}

static _Unwind_Reason_Code visit_frame(struct _Unwind_Context *frame, void *argument) {
    Walk *walk = argument;
    uintptr_t address = _Unwind_GetIP(frame), end = _Unwind_GetCFA(frame);
    walk->reached_top = end >= walk->top;
    walk->last_address = address;
    if (walk->reached_top || !is_trusted(address)) return _URC_END_OF_STACK;
    note_frame(walk, address, end);
    walk->frame_pointer = _Unwind_GetGR(frame, FRAME_POINTER);
    return _URC_NO_REASON;
}

static inline __attribute__((always_inline)) int matches(Chain *chain, uintptr_t top, uint32_t depth) {
    if (!chain || chain->depth != depth) return 0;
    for (Return *frames = chain->frames; frames < chain->frames + chain->count; frames += STRIDE)
#pragma GCC unroll 3
        for (int i = 0; i < STRIDE; i++)
            if (__builtin_expect(address_at(top + frames[i].from_top) != frames[i].address, 0)) return 0;
    return 1;
}

static size_t set_of(uint32_t depth) { return depth / 16 % SETS; }

static Walk record(Chain *chain, uintptr_t top, uintptr_t bottom) {
    chain->depth = (uint32_t)(top - bottom);
    chain->count = 0;
    Walk walk = {.top = top, .bottom = bottom, .previous = bottom, .fits = 1, .chain = chain};
    unwind_stack(visit_frame, &walk);
    for (; chain->count % STRIDE; chain->count++) chain->frames[chain->count] = chain->frames[0];
    return walk;
}

static __attribute__((noinline)) int unwind(Carrier *carrier, uintptr_t top, uintptr_t bottom) {
    if (!carrier->verdicts && !(carrier->verdicts = calloc(1, sizeof(Verdicts)))) return 1;
    Chain chain;
    Walk walk = record(&chain, top, bottom);
    Chain **slot = &carrier->verdicts->clean[set_of(chain.depth)][carrier->verdicts->next_victim++ % WAYS];
    if (walk.reached_top && walk.fits && (*slot || (*slot = malloc(sizeof chain)))) **slot = chain;
    carrier->foreign_frame = walk.reached_top ? NULL : (void *)walk.last_address;
    return !walk.reached_top;
}

/* Whether the calls that lead from `top` to the frame `callee` are those that did when it was told to learn them. The calls
 * below that are left out, since the compiler may give learning a call of its own. */
int same_calls_as_learnt(void *top, void *callee, int learn) {
    static Chain learnt;
    uintptr_t bottom = (uintptr_t)callee;
    if (learn) {
        Walk walk = record(&learnt, (uintptr_t)top, bottom);
        if (!walk.reached_top || !walk.fits) learnt.depth = 0;
    }
    return matches(&learnt, (uintptr_t)top, (uint32_t)((uintptr_t)top - bottom));
}

/* Whether the running green thread has a foreign frame. A stack that cannot be unwound to its top counts as one. */
int foreign_frames(Carrier *carrier) {
    uintptr_t top = (uintptr_t)carrier->current, bottom = (uintptr_t)__builtin_frame_address(0);
    uint32_t depth = (uint32_t)(top - bottom);
    for (int way = 0; carrier->verdicts && way < WAYS; way++)
        if (matches(carrier->verdicts->clean[set_of(depth)][way], top, depth)) return 0;
    int foreign = unwind(carrier, top, bottom);
    __asm__ volatile(""); /* not a tail call: this frame holds the first return address */
    return foreign;
}
