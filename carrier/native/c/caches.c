/* What a carrier keeps at hand so that it can start and end threads while others do: a few stacks, reservations for more,
 * and identities. The guard is held or shared. Only a carrier that has run out, or has too many, takes the lock over
 * stacks.c and identity.c. With a GIL nothing is kept, and there is no lock. */
#include "native.h"
#include "base/spin.h"

enum { WARM = 8, BATCH = 32, IDENT_BATCH = 256 };

typedef struct {
    size_t size;
    int count, reserved;
    Stack warm[WARM];
    uintptr_t ident;
    int idents;
} Cache;

static int word;

static void lock(void) {
    while (TREADLE_SHARES && !spin_briefly(&word)) sched_yield();
}

static void unlock(void) {
    if (TREADLE_SHARES) spin_release(&word);
}

/* A carrier of the pool has one, unless memory has run out. */
static Cache *own_cache(void) {
    Carrier *carrier = TREADLE_SHARES ? here() : NULL;
    if (!carrier || !carrier->shared) return NULL;
    if (!carrier->cache) carrier->cache = calloc(1, sizeof(Cache) + CACHE_PADDING);
    return carrier->cache;
}

void cache_return_stacks(void) {
    Cache *cache = TREADLE_SHARES ? here()->cache : NULL; /* even if it has left the pool since */
    if (!cache || !(cache->count || cache->reserved)) return;
    lock();
    for (int i = 0; i < cache->count; i++) stack_give_back(cache->warm[i]);
    stack_unreserve(cache->size, cache->reserved);
    unlock();
    cache->count = cache->reserved = 0;
}

int cache_reserve(size_t size) {
    Cache *cache = own_cache();
    if (cache && cache->size != size) {
        cache_return_stacks();
        cache->size = size;
    }
    if (cache && cache->reserved) return cache->reserved--, 1;
    lock();
    int reserved = stack_reserve(size);
    while (reserved && cache && cache->reserved < BATCH && stack_reserve(size)) cache->reserved++;
    unlock();
    return reserved;
}

/* A thread that takes a warm stack leaves its reservation in exchange. */
Stack cache_take(size_t size) {
    Cache *cache = own_cache();
    if (!cache || !cache->count || cache->size != size) {
        lock();
        Stack stack = stack_take(size);
        unlock();
        return stack;
    }
    if (++cache->reserved > 2 * BATCH) {
        lock();
        stack_unreserve(size, BATCH);
        unlock();
        cache->reserved -= BATCH;
    }
    return cache->warm[--cache->count];
}

void cache_give_back(Stack stack) {
    Cache *cache = own_cache();
    size_t size = (size_t)(stack.high - stack.low);
    if (cache && !cache->count && !cache->reserved) cache->size = size;
    if (cache && cache->size == size && cache->count < WARM) {
        cache->warm[cache->count++] = stack;
        return;
    }
    lock();
    stack_give_back(stack);
    unlock();
}

/* 0 if a block has to be added first. */
uintptr_t cache_take_ident(void) {
    Cache *cache = own_cache();
    if (cache && cache->idents) return cache->idents--, cache->ident += IDENT_STEP;
    lock();
    uintptr_t ident = ident_take();
    while (ident && cache && cache->idents < IDENT_BATCH && ident_take()) cache->idents++;
    unlock();
    if (cache) cache->ident = ident;
    return ident;
}
