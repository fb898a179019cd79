/* A slab: one mapping, cut into slots that each hold a guard and a stack. A set of slots is a word, with a bit for each. */
#pragma once
#include "native.h"

enum { SLAB_SLOTS = 64, ERAS = 4 };

struct Slab {
    Slab *next, *previous;
    struct Stock *stock, *spare_stock;
    char *base; /* NULL once it has been unmapped */
    size_t size;
    int slots, protected;
    uint64_t all, free, dirty, guarded, condemned;
    /* trimming.c's */
    uint64_t ran[ERAS]; /* by era, the slots whose threads switched in it */
    Slab *next_listed;
    int listed_in;
};

static inline size_t slot_size(Slab *slab) { return slab->size + GUARD_SIZE; }
static inline char *slot_top(Slab *slab, int slot) { return slab->base + (slot + 1) * slot_size(slab); }
static inline uint64_t bit_of(Stack stack) { return 1ull << (size_t)(stack.low - stack.slab->base) / slot_size(stack.slab); }

#pragma GCC visibility push(hidden)
void slab_free(Slab *slab);
int trim_lists(Slab *slab);
#pragma GCC visibility pop
