/* A wait and a wake. On two carriers, two tasks acquire a semaphore and two release it, while the first one's time runs
 * out or either is cancelled. The tasks start in the slot queues in every possible way.
 *
 * Checked: exactly one waker wins, no task runs on two carriers, and no permit or wake-up is lost.
 */

#define SLOTS 2
#define TASKS 4
#define NONE 255
#define SHARED SLOTS         /* as a value of `queue_of` */
#define acquires(task) (task < 2)
#define TIMED 0              /* the task whose wait has a time-out */

#include "guard.h"

mtype = { RUNNABLE, ACTIVE, SLEEPING, ZOMBIE };

mtype state[TASKS] = RUNNABLE;
byte queue_of[TASKS];        /* the ready queue that a task is in: a slot's, SHARED or NONE */
bool has_waited[TASKS];
bool woken[TASKS];           /* it was handed a permit */
bool on_carrier[TASKS];      /* a carrier stands on its stack */
bool timer_set;

bool latch;                  /* the wait queue's, which protects the next two as well */
byte permits;
chan waiters = [2] of { byte };

byte acquired;

#define has_task(queue) (queue_of[0] == queue || queue_of[1] == queue || queue_of[2] == queue || queue_of[3] == queue)

/* Ends a wait. Taking the task off its queue and its timer are separate steps, which the guard has to make one. */
inline wake(sleeper, has_permit, queue) {
    atomic { assert(state[sleeper] == SLEEPING); waiters ?? eval(sleeper) };
#ifndef FAULT_TIMER_LEFT_SET
    timer_set = timer_set && sleeper != TIMED;
#endif
    atomic {
        assert(state[sleeper] == SLEEPING);
        woken[sleeper] = has_permit;
        state[sleeper] = RUNNABLE;
        queue_of[sleeper] = queue
    }
}

/* The inlines from here to `carrier` use its variables. */

inline enter() {
    share(me);
    try_latch(latch, sharing);
    if
    :: sharing
    :: else -> unshare(me); lock()
    fi
}

inline leave() {
    if
    :: sharing -> latch = false; atomic { unshare(me); sharing = false }
    :: else -> unlock()
    fi
}

inline fall_back() {
    leave();
    lock()
}

/* Any task of the slot's own queue, or for a locker any ready task: order is the subject of order.pml. */
#define may_take(task) (queue_of[task] == me || (!sharing && queue_of[task] != NONE))

inline pick() {
    atomic {
        if
        :: may_take(0) -> next = 0
        :: may_take(1) -> next = 1
        :: may_take(2) -> next = 2
        :: may_take(3) -> next = 3
        :: else -> next = NONE
        fi;
        if
        :: next != NONE -> queue_of[next] = NONE; state[next] = ACTIVE
        :: else
        fi
    }
}

inline change_stacks() {
    atomic {
        if
        :: task != NONE -> on_carrier[task] = false
        :: else
        fi;
        task = next;
        next = 0;
        if
        :: task != NONE -> assert(!on_carrier[task]); on_carrier[task] = true
        :: else
        fi
    }
}

inline switch() {
    pick();
#if defined(FAULT_LATCH_RELEASED_BEFORE_SWITCH)
    if
    :: sharing -> latch = false; change_stacks(); unshare(me); sharing = false
    :: else -> change_stacks(); unlock()
    fi
#elif defined(FAULT_SHARE_RELEASED_BEFORE_SWITCH)
    if
    :: sharing -> unshare(me); change_stacks(); latch = false; sharing = false
    :: else -> change_stacks(); unlock()
    fi
#else
    change_stacks();
    leave()
#endif
}

inline acquire() {
    enter();
    do
    :: permits > 0 -> atomic { permits--; acquired++; has_waited[task] = true }; leave(); break
    :: permits == 0 ->
       if
       :: sharing && !has_task(me) ->
          fall_back();
#ifndef FAULT_STATE_NOT_READ_AFRESH
          goto afresh
#endif
       :: else
       fi;
       waiters ! task;
       atomic { state[task] = SLEEPING; has_waited[task] = true };
       timer_set = timer_set || task == TIMED;
       switch();
       break;
afresh: skip
    od
}

inline release() {
#ifdef FAULT_WAKER_WITHOUT_LATCH
    share(me);
#else
    enter();
#endif
    if
    :: sharing && nempty(waiters) -> fall_back()  /* the waiter is of another level, say */
    :: true
    fi;
    if
    :: waiters ? <next> -> wake(next, true, me); next = 0
    :: empty(waiters) -> permits++
    fi;
#ifdef FAULT_WAKER_WITHOUT_LATCH
    unshare(me)
#else
    leave()
#endif
}

/* The end of a thread. It needs no latch here, since nobody joins it. */
inline finish() {
    share(me);
    if
    :: has_task(me) ->
       atomic { state[task] = ZOMBIE; sharing = true };
       pick();
       change_stacks();
       atomic { unshare(me); sharing = false }
    :: else -> unshare(me); lock(); state[task] = ZOMBIE; switch()
    fi
}

proctype carrier(byte me) {
    byte seen, next, task = NONE;
    bool sharing;
end:
    do
    :: task == NONE && (has_task(0) || has_task(1) || has_task(SHARED)) -> lock(); switch()
    :: task != NONE && acquires(task) && !has_waited[task] -> acquire()
    :: task != NONE && (!acquires(task) || has_waited[task]) ->
       if
       :: acquires(task) -> acquired = acquired + woken[task]
       :: else -> release()
       fi;
       finish()
    od
}

inline time_out() {
    if
    :: timer_set -> wake(TIMED, false, SHARED)
    :: else
    fi
}

/* A time-out, a cancellation, or neither. */
proctype outsider() {
    byte seen;
    if
#ifdef FAULT_TIME_OUT_WITHOUT_GUARD
    :: true -> time_out()
#endif
    :: true ->
       lock();
       if
       :: true -> time_out()
       :: state[0] == SLEEPING -> wake(0, false, SHARED)
       :: state[1] == SLEEPING -> wake(1, false, SHARED)
       :: true
       fi;
       unlock()
    fi
}

init {
    byte task;
    atomic {
        for (task : 0 .. TASKS - 1) {
            if
            :: queue_of[task] = 0
            :: task > 0 -> queue_of[task] = 1  /* the slots are alike */
            fi
        };
        run carrier(0); run carrier(1); run outsider()
    };
    timeout;  /* nothing else can move */
    assert(acquired + permits == 2);
    for (task : 0 .. TASKS - 1) {
        assert(state[task] == ZOMBIE)  /* there was a permit for each */
    }
}
