/* The atomic steps and futex calls behind guard.pyx. */
#pragma once
#include <errno.h>
#include <linux/futex.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#ifndef TREADLE_CHECKED /* setup.py defines it for a checked build */
#define TREADLE_CHECKED 0
#endif

#ifdef Py_GIL_DISABLED
/* A locker and a sharer each take a word and then read the other's, so neither step may pass the other. */
enum { TREADLE_SHARES = 1, CACHE_PADDING = 192, SPIN_ORDER = __ATOMIC_SEQ_CST };
#else
enum { TREADLE_SHARES = 0, CACHE_PADDING = 0, SPIN_ORDER = __ATOMIC_ACQUIRE };
#endif
enum { QUEUE_PADDING = 24 * TREADLE_SHARES, PRIMITIVE_PADDING = 48 * TREADLE_SHARES };

static inline int spin_try(int *word) { return !__atomic_exchange_n(word, 1, SPIN_ORDER); }
static inline int spin_is_free(int *word) { return !__atomic_load_n(word, SPIN_ORDER); }
static inline void spin_release(int *word) { __atomic_store_n(word, 0, __ATOMIC_RELEASE); }
static inline void count_by(int *count, int change) { __atomic_add_fetch(count, change, __ATOMIC_RELAXED); }
static inline long count_up(long *count) { return TREADLE_SHARES ? __atomic_add_fetch(count, 1, __ATOMIC_RELAXED) : ++*count; }

static inline void spin_pause(void) {
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("isb");
#endif
}

/* Tries for some microseconds, which is far longer than a running holder needs. The first tries do not look before they
 * leap: a carrier that switches briskly takes the lock again in less time than a look takes to cross cores. */
static inline int spin_briefly(int *word) {
    for (int i = 0; i < 400; i++) {
        if ((i < 32 || !__atomic_load_n(word, __ATOMIC_RELAXED)) && spin_try(word)) return 1;
        spin_pause();
    }
    return 0;
}

/* Waits as long for a word to be free, and does not take it. */
static inline int spin_until_free(int *word) {
    for (int i = 0; i < 400; i++) {
        if (spin_is_free(word)) return 1;
        spin_pause();
    }
    return 0;
}

static inline double clock_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
}

/* Takes the token, waiting for it until a signal arrives or the time is up. */
static inline void token_take(int *token, double seconds) {
    if (seconds > 1e6) seconds = 1e6;
    if (seconds > 0 && !__atomic_load_n(token, __ATOMIC_ACQUIRE)) {
        struct timespec limit = {(time_t)seconds, (long)((seconds - (double)(time_t)seconds) * 1e9)};
        syscall(SYS_futex, token, FUTEX_WAIT_PRIVATE, 0, &limit, NULL, 0);
    }
    __atomic_exchange_n(token, 0, __ATOMIC_ACQ_REL);
}

static inline void token_give(int *token) {
    if (!__atomic_exchange_n(token, 1, __ATOMIC_ACQ_REL)) syscall(SYS_futex, token, FUTEX_WAKE_PRIVATE, 1, NULL, NULL, 0);
}
