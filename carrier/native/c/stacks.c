/* Stacks, cut from slabs of up to 64.
 *
 * Spawning only reserves a stack, so that running out fails there. A thread takes one when it first runs, and gets the
 * one used last. A stack that was given back is dirty, and on death row, until the reaper scrubs its slab. */
#include "slabs.h"
#include <sys/mman.h>

#ifndef MADV_GUARD_INSTALL
#define MADV_GUARD_INSTALL 102 /* Linux 6.13 */
#endif

enum { SLAB_BYTES = 128 << 20, HEADROOM = 32 << 20, CANARY_SIZE = 4096 };

typedef struct Stock { /* the stacks of one size */
    struct Stock *next;
    size_t size;
    Slab *open;     /* slabs with a free slot, in a ring, the one used last first */
    long available; /* free and not reserved */
} Stock;

static Stock *stocks;
static size_t latest_size; /* of a stack that was taken */
static long in_use, death_row, empty_slabs, protected_guards;

static int count(uint64_t slots) { return __builtin_popcountll(slots); }

static Stock *find_stock(size_t size) {
    Stock *stock = stocks;
    while (stock && stock->size != size) stock = stock->next;
    return stock;
}

static void unlink_slab(Slab *slab) {
    slab->previous->next = slab->next;
    slab->next->previous = slab->previous;
    if (slab->stock->open == slab) slab->stock->open = slab->next == slab ? NULL : slab->next;
    slab->next = NULL;
}

static void link_first(Slab *slab) {
    Slab *first = slab->stock->open;
    if (first == slab) return;
    if (slab->next) unlink_slab(slab);
    slab->next = first ? first : slab;
    slab->previous = first ? first->previous : slab;
    slab->next->previous = slab->previous->next = slab->stock->open = slab;
}

/* Every change to a slab's free slots goes through here, to keep the ring and the count of empty slabs true. */
static void set_free(Slab *slab, uint64_t free) {
    empty_slabs += (free == slab->all) - (slab->free == slab->all);
    if (free & ~slab->free) link_first(slab);
    else if (!free) unlink_slab(slab);
    slab->free = free;
}

int stack_reserve(size_t size) {
    Stock *stock = find_stock(size);
    if (!stock || !stock->available) return 0;
    stock->available--;
    return 1;
}

void stack_unreserve(size_t size, int count) { find_stock(size)->available += count; }

Stack stack_take(size_t size) {
    Slab *slab = find_stock(size)->open;
    int slot = __builtin_ctzll(slab->dirty ? slab->dirty : slab->free);
    uint64_t bit = 1ull << slot;
    death_row -= slab->dirty != 0;
    in_use++;
    latest_size = size;
    slab->dirty &= ~bit;
    set_free(slab, slab->free & ~bit);
    char *high = slot_top(slab, slot);
    return (Stack){high - size, high, slab, (slab->guarded & bit) != 0};
}

void stack_give_back(Stack stack) {
    Slab *slab = stack.slab;
    uint64_t bit = bit_of(stack);
    slab->dirty |= bit;
    set_free(slab, slab->free | bit);
    slab->stock->available++;
    death_row++;
    in_use--;
}

/* The canary is a page of zeros, since reading those costs no memory. */
int stack_canary_is_dead(Stack stack) {
    uint64_t seen = 0;
    for (uint64_t *word = (uint64_t *)(stack.low - CANARY_SIZE); word < (uint64_t *)stack.low; word++) seen |= *word;
    return seen != 0;
}

/* ---- Mapping ---- */

/* Some emulators accept any advice and ignore it, so see that the kernel refuses to read the page. */
static int kernel_installs_guards(void) {
    char *page = mmap(NULL, GUARD_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (page == MAP_FAILED) return 0;
    int works = !madvise(page, GUARD_SIZE, MADV_GUARD_INSTALL) && access(page, F_OK) && errno == EFAULT;
    munmap(page, GUARD_SIZE);
    return works;
}

/* How many stacks can have a guard, or -1 for all. Each mprotect costs two mappings, and the program needs some too. */
long stacks_guard_limit(void) {
    static long limit;
    if (limit) return limit;
    if (kernel_installs_guards()) return limit = -1;
    long mappings = 65530;
    FILE *setting = fopen("/proc/sys/vm/max_map_count", "re");
    if (setting) {
        if (fscanf(setting, "%ld", &mappings) != 1) mappings = 65530;
        fclose(setting);
    }
    return limit = mappings / 4;
}

static int install_guard(Slab *slab, char *guard) {
    long limit = stacks_guard_limit();
    if (limit < 0) return !madvise(guard, GUARD_SIZE, MADV_GUARD_INSTALL);
    if (guard == slab->base) limit += limit / 4; /* so that an overflow cannot leave its slab, and write on anything */
    if (__atomic_load_n(&protected_guards, __ATOMIC_RELAXED) >= limit || mprotect(guard, GUARD_SIZE, PROT_NONE)) return 0;
    __atomic_add_fetch(&protected_guards, 1, __ATOMIC_RELAXED);
    slab->protected++;
    return 1;
}

/* Fails while HEADROOM is still free, so that the threads that run can go on allocating. */
static char *map_with_headroom(size_t bytes) {
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK;
    char *base = mmap(NULL, HEADROOM + bytes, PROT_READ | PROT_WRITE, flags, -1, 0);
    if (base == MAP_FAILED) return NULL;
    munmap(base, HEADROOM);
    madvise(base + HEADROOM, bytes, MADV_NOHUGEPAGE);
    return base + HEADROOM;
}

void slab_free(Slab *slab) {
    free(slab->spare_stock);
    free(slab);
}

Slab *slab_map(size_t size) {
    Slab *slab = calloc(1, sizeof *slab);
    if (!slab) return NULL;
    slab->size = size;
    slab->spare_stock = calloc(1, sizeof(Stock));
    size_t fit = SLAB_BYTES / slot_size(slab);
    slab->slots = fit > SLAB_SLOTS ? SLAB_SLOTS : fit ? (int)fit : 1;
    while (slab->spare_stock && slab->slots && !(slab->base = map_with_headroom(slab->slots * slot_size(slab))))
        slab->slots /= 2;
    if (!slab->base) {
        slab_free(slab);
        return NULL;
    }
    slab->condemned = slab->all = ~0ull >> (64 - slab->slots);
    for (int slot = 0; slot < slab->slots; slot++)
        slab->guarded |= (uint64_t)install_guard(slab, slab->base + slot * slot_size(slab)) << slot;
    return slab;
}

/* Offers the slots of a slab that is new, or back from slab_scrub. */
void slab_add(Slab *slab) {
    if (!(slab->stock = find_stock(slab->size))) {
        *(slab->stock = slab->spare_stock) = (Stock){.next = stocks, .size = slab->size};
        slab->spare_stock = NULL;
        stocks = slab->stock;
    }
    set_free(slab, slab->free | slab->condemned);
    slab->stock->available += count(slab->condemned);
    slab->condemned = 0;
}

/* ---- Stocking up. Most of a new stack's cost is the kernel's, for its first page, and another core can bear that. ---- */

long stacks_in_use(void) { return in_use; }

/* A slab like the one that was taken from last, with the first page of each stack in memory. The guard is free. */
Slab *slab_map_warm(void) {
    Slab *slab = slab_map(__atomic_load_n(&latest_size, __ATOMIC_RELAXED));
    for (int slot = 0; slab && slot < slab->slots; slot++) context_under(slot_top(slab, slot))->fiber = NULL;
    return slab;
}

void slab_add_warm(Slab *slab) {
    slab_add(slab);
    slab->dirty = slab->all;
    death_row += slab->slots;
}

/* ---- Reaping ---- */

long stacks_on_death_row(void) { return death_row; }

int stacks_in_surplus(long keep) { return death_row > keep || empty_slabs > keep / SLAB_SLOTS; }

/* Withdraws the coldest slots worth returning: a whole slab if it is empty, or else its dirty ones. */
Slab *slab_condemn(long keep) {
    if (!stacks_in_surplus(keep)) return NULL;
    for (Stock *stock = stocks; stock; stock = stock->next) {
        if (!stock->open || !stock->available) continue;
        Slab *slab = stock->open;
        do {
            slab = slab->previous;
            uint64_t slots = slab->free == slab->all ? slab->all : death_row > keep ? slab->dirty : 0;
            if (!slots || count(slots) > stock->available) continue;
            stock->available -= count(slots);
            death_row -= count(slab->dirty);
            slab->dirty = 0;
            slab->condemned = slots;
            set_free(slab, slab->free & ~slots);
            return slab;
        } while (slab != stock->open);
    }
    return NULL;
}

/* Returns the condemned slots' memory to the OS, and says whether the slab still exists. */
int slab_scrub(Slab *slab) {
    if (slab->condemned == slab->all && !munmap(slab->base, slab->slots * slot_size(slab))) {
        __atomic_sub_fetch(&protected_guards, slab->protected, __ATOMIC_RELAXED);
        slab->base = NULL;
        if (!trim_lists(slab)) slab_free(slab); /* or else trimming.c does */
        return 0;
    }
    for (int slot = 0, first = 0; slot <= slab->slots; slot++) {
        if (slot < slab->slots && slab->condemned >> slot & 1) continue;
        if (slot > first) madvise(slab->base + first * slot_size(slab), (slot - first) * slot_size(slab), MADV_DONTNEED);
        first = slot + 1;
    }
    return 1;
}
