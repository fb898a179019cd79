/* Where carriers live. Each has a region at the same offset in a different 4 GiB of the address space:
 *
 *     | signal stack | guard | the carrier's own stack, with its TLS on top | its thread state |
 *
 * Parked stacks go on pointing into a carrier that has retired, so a region is never unmapped, and only another carrier
 * may reuse it. */
#include "native.h"
#include <sys/mman.h>

enum { STACK_AT = SIGNAL_STACK_SIZE + GUARD_SIZE, TSTATE_AT = STACK_AT + CARRIER_STACK_SIZE };
enum { REGION_SIZE = TSTATE_AT + TSTATE_SIZE, TRIES = 64 };

/* Relocation mistakes any word that looks like an address in a region for one, so regions lie where no heap does, at
 * addresses whose bytes are neither text nor round numbers. The second range is for 39-bit address spaces. */
static const uintptr_t OFFSET = 0xb6d30000, FIRST_TOPS[] = {0x1d9b, 0x13};
enum { RANGES = sizeof FIRST_TOPS / sizeof *FIRST_TOPS, TOPS = 1 << 14 };
static uint64_t mapped[TOPS / 64];

static char *map_at(uintptr_t top) {
    char *wanted = (char *)(top << 32 | OFFSET);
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

/* One caller at a time. */
char *region_map(void) {
    for (int range = 0; range < RANGES; range++)
        for (uintptr_t top = FIRST_TOPS[range], tries = 0; top < TOPS && tries < TRIES; top++) {
            if (is_mapped(top)) continue;
            char *region = map_at(top);
            if (region) return region;
            tries++;
        }
    return NULL;
}

char *region_signal_stack(char *region) { return region; }
char *region_stack(char *region) { return region + STACK_AT; }
char *region_tstate(char *region) { return region + TSTATE_AT; }

int region_holds_tstate(void *address) {
    return (uint32_t)((uintptr_t)address - OFFSET - TSTATE_AT) < TSTATE_SIZE && is_mapped((uintptr_t)address >> 32);
}
