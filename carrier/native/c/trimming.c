/* Gives back the memory that a waiting thread is not using: its stack beyond the innermost C frame, and the room beyond its
 * innermost Python frame.
 *
 * Time is cut into eras. A thread's first switch in each era marks its slot, and lists its slab. Each era begins with a
 * sweep of the listed slabs, which trims the threads that ran two eras ago and not since. So the sweep never looks at a
 * thread that is busy, or at one that it has trimmed already. Only the monitor sweeps. */
#include "slabs.h"
#include <sched.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#ifndef SYS_process_madvise
#define SYS_process_madvise 440
#endif
enum { OWN_PROCESS = -10000 }; /* in place of a pidfd, from Linux 6.15 */

enum { MOST_SLOTS = 8, MOST_SLABS = 64 }; /* in one step */

unsigned trim_era = 1;
static Slab *listed, *unswept;
static int generation = 1; /* of the lists. A forked child begins new ones, since the monitor may have been changing them. */

/* The threads whose memory is being given back, with the guard free. None of them may resume meanwhile. */
static Slab *claimed_slab;
static uint64_t claimed_slots;

/* The guard is held or shared. */
static void list(Slab *slab) {
    slab->next_listed = __atomic_exchange_n(&listed, slab, __ATOMIC_RELAXED);
}

int trim_lists(Slab *slab) { return __atomic_load_n(&slab->listed_in, __ATOMIC_RELAXED) == generation; }

/* A switch calls this for each context whose era is past. The guard is held or shared. */
void trim_note_switch(Context *context) {
    context->era = trim_era;
    Slab *slab = context->stack.slab;
    if (!slab) return;
    uint64_t bit = bit_of(context->stack), *ran = &slab->ran[trim_era % ERAS];
    while (slab == claimed_slab && __atomic_load_n(&claimed_slots, __ATOMIC_ACQUIRE) & bit) sched_yield();
    if (!(__atomic_load_n(ran, __ATOMIC_RELAXED) & bit)) __atomic_or_fetch(ran, bit, __ATOMIC_RELAXED);
    if (!trim_lists(slab) && __atomic_exchange_n(&slab->listed_in, generation, __ATOMIC_RELAXED) != generation) list(slab);
}

int trim_has_work(void) { return __atomic_load_n(&listed, __ATOMIC_RELAXED) || unswept; }

/* ---- The sweep ---- */

static struct iovec spans[2 * MOST_SLOTS];
static int span_count;
static Slab *unmapped; /* a list, to be freed once the guard is */

/* Only whole pages count. Giving back a guard does it no harm, so the spans on either side of one are joined. */
static void add_span(void *low, void *high, size_t guard) {
    uintptr_t page = (uintptr_t)getpagesize();
    uintptr_t first = ((uintptr_t)low + page - 1) & -page, end = (uintptr_t)high & -page;
    if (first >= end) return;
    struct iovec *last = span_count ? &spans[span_count - 1] : NULL;
    if (last && (uintptr_t)last->iov_base + last->iov_len + guard == first) last->iov_len += guard + end - first;
    else spans[span_count++] = (struct iovec){(void *)first, end - first};
}

/* Each call interrupts the cores that run the process, to make them forget the pages. So one call is best. */
static void give_back_spans(void) {
    static int is_refused;
    if (span_count && !is_refused)
        is_refused = syscall(SYS_process_madvise, (long)OWN_PROCESS, spans, (long)span_count, (long)MADV_DONTNEED, 0l) < 0;
    for (int i = 0; is_refused && i < span_count; i++) madvise(spans[i].iov_base, spans[i].iov_len, MADV_DONTNEED);
    span_count = 0;
}

static void claim(Slab *slab, int slot) {
    Context *context = context_under(slot_top(slab, slot));
    if (!context->fiber || context_is_running(context)) return; /* one that runs marks its slot again as it leaves */
    void *low, *high;
    python_spare_room(context, &low, &high);
    add_span(context->stack.low, context->sp, GUARD_SIZE);
    add_span(low, high, 0);
    claimed_slab = slab;
    claimed_slots |= 1ull << slot;
}

/* Claims a few of its idle threads. Returns whether it had any. */
static int visit(Slab *slab) {
    uint64_t *old = &slab->ran[(trim_era - 2) % ERAS];
    uint64_t recent = slab->ran[(trim_era - 1) % ERAS] | slab->ran[trim_era % ERAS];
    *old &= slab->base ? ~(recent | slab->free) : 0;
    int had_any = *old != 0;
    for (int count = 0; *old && count < MOST_SLOTS; count++, *old &= *old - 1) claim(slab, __builtin_ctzll(*old));
    if (*old) return 1;
    unswept = slab->next_listed;
    if (!slab->base) slab->next_listed = unmapped, unmapped = slab;
    else if (recent) list(slab);
    else slab->listed_in = 0;
    return had_any;
}

/* The first half of a step, with the guard held. It begins an era unless a sweep is under way. */
void trim_claim(void) {
    if (!unswept) {
        trim_era++;
        unswept = listed;
        listed = NULL;
    }
    for (int count = 0; unswept && count < MOST_SLABS && !visit(unswept); count++) continue;
}

/* The second half, with the guard free. Returns whether the sweep has more steps. */
int trim_claimed(void) {
    give_back_spans();
    __atomic_store_n(&claimed_slots, 0, __ATOMIC_RELEASE);
    for (Slab *slab; (slab = unmapped);) {
        unmapped = slab->next_listed;
        slab_free(slab);
    }
    return unswept != NULL;
}

void trim_after_fork(void) {
    generation++;
    trim_era++;
    listed = unswept = unmapped = NULL;
    claimed_slots = span_count = 0;
}
