/* Where carriers live. Each has a region at the same offset in a different 4 GiB of the address space:
 *
 *     | signal stack | guard | the carrier's own stack, with its TLS on top | its thread state |
 *
 * Parked stacks go on pointing into a carrier that has retired, so a region is never unmapped, and only another carrier
 * may reuse it. */
#include "native.h"
#include <linux/random.h>
#include <sys/mman.h>
#include <sys/syscall.h>

enum { STACK_AT = SIGNAL_STACK_SIZE + GUARD_SIZE, TSTATE_AT = STACK_AT + CARRIER_STACK_SIZE };
enum { REGION_SIZE = TSTATE_AT + TSTATE_SIZE, TRIES = 64 };

/* Relocation mistakes any word that looks like an address in a region for one. So regions lie where no heap does, and at
 * random, so that no program meets one by design or in every run. The second range is for 39-bit address spaces. */
static const struct {
    uintptr_t first, count;
} RANGES[] = {{0x2000, 0x3400}, {0x10, 0x40}};
enum { TOPS = 1 << 15 };
static uint64_t mapped[TOPS / 64];
static uintptr_t offset;

static uintptr_t random_below(uintptr_t limit) {
    uint64_t bits;
    if (syscall(SYS_getrandom, &bits, sizeof bits, GRND_NONBLOCK) != sizeof bits) {
        struct timespec now;
        clock_gettime(CLOCK_REALTIME, &now);
        bits = ((uint64_t)now.tv_nsec ^ (uintptr_t)&now) * 0x9e3779b97f4a7c15 >> 32;
    }
    return bits % limit;
}

static char *map_at(uintptr_t top) {
    char *wanted = (char *)(top << 32 | offset);
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK;
    char *region = mmap(wanted, REGION_SIZE, PROT_READ | PROT_WRITE, flags, -1, 0);
    if (region == MAP_FAILED) return NULL;
    if (region != wanted || mprotect(region + SIGNAL_STACK_SIZE, GUARD_SIZE, PROT_NONE)) {
        munmap(region, REGION_SIZE);
        return NULL;
    }
    madvise(region, REGION_SIZE, MADV_NOHUGEPAGE);
    __atomic_or_fetch(&mapped[top / 64], 1ull << top % 64, __ATOMIC_RELEASE);
    return region;
}

static int is_mapped(uintptr_t top) {
    return top < TOPS && __atomic_load_n(&mapped[top / 64], __ATOMIC_ACQUIRE) >> top % 64 & 1;
}

/* One caller at a time. As the low half of a word, the offset is neither text nor a small number of either sign. */
char *region_map(void) {
    if (!offset) offset = 0x80000000 + random_below(0x7000) * 0x10000;
    for (size_t range = 0; range < sizeof RANGES / sizeof *RANGES; range++) {
        uintptr_t count = RANGES[range].count, start = random_below(count);
        for (uintptr_t step = 0, tries = 0; step < count && tries < TRIES; step++) {
            uintptr_t top = RANGES[range].first + (start + step) % count;
            if (is_mapped(top)) continue;
            char *region = map_at(top);
            if (region) return region;
            tries++;
        }
    }
    return NULL;
}

char *region_signal_stack(char *region) { return region; }
char *region_stack(char *region) { return region + STACK_AT; }
char *region_tstate(char *region) { return region + TSTATE_AT; }

int region_holds_tstate(void *address) {
    return (uint32_t)((uintptr_t)address - offset - TSTATE_AT) < TSTATE_SIZE && is_mapped((uintptr_t)address >> 32);
}
