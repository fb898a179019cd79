/* No deadlock goes unnoticed. Each task, on a carrier of its own, takes its own mutex and then its neighbour's.
 *
 * Checked: every task ends. One that would close the cycle has to get `Deadlock`, on which it releases its mutex.
 */

#ifndef TASKS
#define TASKS 2
#endif
#define SLOTS TASKS
#define NONE 255

#include "guard.h"

bool queue_latch[TASKS];        /* a mutex's, which protects the next two */
byte owner[TASKS] = NONE;
byte waiter[TASKS] = NONE;      /* only two tasks use each mutex */

bool task_latch[TASKS];         /* a task's, which protects the next one */
byte waits_for[TASKS] = NONE;   /* a mutex */

/* The inlines use the variables of `task`. */

inline enter(mutex) {
    share(me);
    try_latch(queue_latch[mutex], sharing);
    if
    :: sharing
    :: else -> unshare(me); lock()
    fi
}

inline leave(mutex) {
    if
    :: has_other -> atomic { task_latch[other] = false; has_other = false }
    :: else
    fi;
    if
    :: has_mine -> atomic { task_latch[me] = false; has_mine = false }
    :: else
    fi;
    if
    :: sharing -> queue_latch[mutex] = false; atomic { unshare(me); sharing = false; other = 0 }
    :: else -> atomic { unlock(); other = 0 }
    fi
}

/* Sets `may_share` to whether it got the latches of this task and the other. */
inline latch_tasks() {
#if defined(FAULT_NO_TASK_LATCHES)
    may_share = true
#elif defined(FAULT_ONLY_THE_OWNERS_LATCH)
    try_latch(task_latch[other], has_other);
    may_share = has_other
#else
    try_latch(task_latch[me], has_mine);
    try_latch(task_latch[other], has_other);
    may_share = has_mine && has_other
#endif
}

#ifdef FAULT_ONLY_A_THIRD_COUNTS
#define waits_for_a_thread(task) (waits_for[task] != NONE && owner[waits_for[task]] != me)
#else
#define waits_for_a_thread(task) (waits_for[task] != NONE)
#endif

inline follow_chain() {
    do
    :: other != me && waits_for[other] != NONE -> other = owner[waits_for[other]]
    :: else -> break
    od;
    refused = other == me
}

inline acquire(mutex) {
    enter(mutex);
    if
    :: sharing && owner[mutex] != NONE ->
       other = owner[mutex];
       latch_tasks();
       if
       :: may_share && !waits_for_a_thread(other) -> may_share = false
       :: else -> may_share = false; leave(mutex); lock()
       fi
    :: else
    fi;
    if
    :: owner[mutex] == NONE -> owner[mutex] = me
    :: else ->
       if
       :: !sharing -> other = owner[mutex]; follow_chain()
       :: else
       fi;
       if
       :: !refused -> waiter[mutex] = me; waits_for[me] = mutex
       :: else
       fi
    fi;
    leave(mutex);
    waits_for[me] == NONE  /* asleep until the mutex is handed over */
}

inline release(mutex) {
    enter(mutex);
    if
    :: sharing && waiter[mutex] != NONE ->
       other = waiter[mutex];
       latch_tasks();
       if
       :: may_share -> may_share = false
       :: else -> leave(mutex); lock()
       fi
    :: else
    fi;
    atomic { assert(owner[mutex] == me); owner[mutex] = waiter[mutex]; waiter[mutex] = NONE };
    if
    :: owner[mutex] != NONE -> waits_for[owner[mutex]] = NONE
    :: else
    fi;
    leave(mutex)
}

active [TASKS] proctype task() {
    byte me = _pid, neighbour = (_pid + 1) % TASKS;
    byte seen, other;
    bool sharing, may_share, has_mine, has_other, refused;
    acquire(me);
    assert(!refused);  /* it held nothing, so it cannot be in a cycle */
    acquire(neighbour);
    if
    :: !refused -> release(neighbour)
    :: else
    fi;
    release(me)
}
