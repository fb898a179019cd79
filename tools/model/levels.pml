/* Slot queues, the slots' level and the scout. Tasks of two levels wait, wake, yield, block and lower their level.
 *
 * Each operation is one step, which guard.pml and semaphore.pml justify. Only the scout looks without the guard. Tasks
 * of a level are alike, so a queue is a count. Neither a task nor the monitor has to act, so they hide no lost wake-up.
 *
 * Checked: slot queues hold only the slots' level, and no carrier runs a task below it. Whenever no carrier has been
 * woken or asked to preempt, the most urgent tasks run, and a task is ready beside a free slot only if a scout sees it.
 */

#define SLOTS 3
#define LOW 1
#define HIGH 2
#ifndef TASKS
#define TASKS 6  /* all start at HIGH, and any may fall to LOW */
#endif

/* A slot and its carrier. The first two are free slots. WOKEN has the slot, and has yet to pick a task. */
mtype = { PARKED, SCOUT, WOKEN, RUNNING };

mtype state[SLOTS] = PARKED;
byte running[SLOTS];            /* the level of its task, or 0 */
bool requested[SLOTS];          /* it has been asked to preempt */
byte queued[SLOTS];             /* the length of its queue */
byte queued_level[SLOTS];       /* the level of those tasks, or 0: for the checks only */
byte shared[HIGH + 1];          /* the shared queue, by level */
byte away[HIGH + 1] = { 0, 0, TASKS };  /* asleep, or blocked in C with no slot */
byte slots_level = HIGH;

#define SOME(test) (test(0) || test(1) || test(2))
#define is_parked(slot) (state[slot] == PARKED)
#define is_scout(slot) (state[slot] == SCOUT)
#define is_free(slot) (is_parked(slot) || is_scout(slot))
#define is_called(slot) (state[slot] == WOKEN || requested[slot])
#define has_tasks(slot) (queued[slot] > 0)
#define runs_low(slot) (running[slot] == LOW)
#define may_be_asked(slot) (runs_low(slot) && !requested[slot])
#define has_other_level(slot) (has_tasks(slot) && queued_level[slot] != slots_level)
#define shared_top (shared[HIGH] > 0 -> HIGH : (shared[LOW] > 0 -> LOW : 0))

/* Sets a slot's entry of an array, for any slot that passes the test. */
#define SET_ANY(test, array, value) \
    if :: test(0) -> array[0] = value :: test(1) -> array[1] = value :: test(2) -> array[2] = value fi

inline check_preemption(level) {
    if
    :: SOME(is_free) -> SET_ANY(is_free, state, WOKEN)
    :: !SOME(is_free) && level == HIGH && SOME(may_be_asked) -> SET_ANY(may_be_asked, requested, true)
    :: else
    fi
}

inline push_shared(level) {
    shared[level]++;
    check_preemption(level)
}

inline push(slot, level) {
    queued[slot]++;
    queued_level[slot] = level
}

inline pop(slot) {
    queued[slot]--;
    queued_level[slot] = (has_tasks(slot) -> queued_level[slot] : 0)
}

inline spill(slot) {
    do
    :: has_tasks(slot) ->
#ifdef FAULT_SPILL_WAKES_NOBODY
       shared[queued_level[slot]]++;
#else
       push_shared(queued_level[slot]);
#endif
       pop(slot)
    :: else -> break
    od
}

/* A carrier is about to run a task of this level. */
inline descend_to(level) {
    if
    :: level > 0 && level < slots_level -> spill(0); spill(1); spill(2); slots_level = LOW
    :: else
    fi
}

/* Whoever frees a slot, or takes the scout's, sees that tasks in slot queues are still watched. */
inline keep_scout() {
    if
    :: SOME(is_parked) && !SOME(is_scout) && SOME(has_tasks) -> SET_ANY(is_parked, state, SCOUT)
    :: else
    fi
}

#define own_is_next(slot) (has_tasks(slot) && queued_level[slot] >= shared_top)
#define shared_is_next(slot) (shared_top > 0 && shared_top >= queued_level[slot])

/* With the guard locked. Between equal levels either queue may win: order is the subject of order.pml. */
inline pick(slot) {
    state[slot] = RUNNING;
    running[slot] = 0;
    requested[slot] = false;
    if
    :: has_tasks(slot)
#ifdef FAULT_LOWER_LEVEL_WITHOUT_SPILL
    :: else -> slots_level = (shared_top == LOW -> LOW : slots_level)
#else
    :: else -> descend_to(shared_top)
#endif
    fi;
    if
    :: own_is_next(slot) -> running[slot] = queued_level[slot]; pop(slot)
    :: shared_is_next(slot) -> running[slot] = shared_top; shared[running[slot]]--
#ifdef FAULT_IDLE_CARRIER_JUST_PARKS
    :: else -> state[slot] = PARKED
#else
    :: else -> state[slot] = (SOME(is_scout) -> PARKED : SCOUT)
#endif
    fi;
    if
    :: shared_top == HIGH && SOME(runs_low) && !(requested[0] || requested[1] || requested[2]) -> check_preemption(HIGH)
    :: else
    fi
}

#ifdef FAULT_SLOT_QUEUE_WITHOUT_SCOUT
#define may_stay(level) (level == slots_level)
#else
#define may_stay(level) (level == slots_level && (!SOME(is_free) || SOME(is_scout)))
#endif

inline wake(slot, level) {
    away[level] > 0;
    away[level]--;
    if
    :: may_stay(level) -> push(slot, level)  /* sharing */
    :: else -> push_shared(level); keep_scout()
    fi
}

#define may_share(slot) (running[slot] == slots_level && !requested[slot] && own_is_next(slot))

inline wait(slot) {
    away[running[slot]]++;
    if
    :: may_share(slot) -> running[slot] = queued_level[slot]; pop(slot)
#ifdef FAULT_IDLE_CARRIER_JUST_PARKS
    :: true -> pick(slot)
#else
    :: true -> pick(slot); keep_scout()
#endif
    fi
}

/* A preemption, or a yield that locks the guard. One that shares it changes no count. */
inline give_way(slot) {
    shared[running[slot]]++;
    pick(slot);
#ifndef FAULT_PREEMPTED_TASK_WAKES_NOBODY
    if
    :: shared_top > 0 && SOME(is_free) -> check_preemption(shared_top)  /* it took a task from its own queue */
    :: else
    fi;
#endif
    keep_scout()
}

inline lower_own_level(slot) {
    running[slot] = LOW;
#ifdef FAULT_LEVEL_FALLS_WITHOUT_SPILL
    slots_level = LOW;
#else
    descend_to(LOW);
#endif
#ifndef FAULT_LEVEL_FALLS_WITHOUT_PREEMPTION
    if
    :: shared_top == HIGH -> check_preemption(HIGH)
    :: else
    fi;
#endif
    keep_scout()
}

inline steal(slot, victim) {
    has_tasks(victim);
    do
    :: queued[victim] > queued[slot] -> push(slot, queued_level[victim]); pop(victim)
    :: else -> break
    od;
    pick(slot);
#ifndef FAULT_SCOUT_NOT_REPLACED
    keep_scout()
#endif
}

active [SLOTS] proctype carrier() {
    byte me = _pid;
end:
    do
    :: atomic { state[me] == WOKEN -> pick(me); keep_scout() }
    :: atomic { state[me] == RUNNING ->
           if
           :: wake(me, LOW)
           :: wake(me, HIGH)
           :: wait(me)
           :: give_way(me)
           :: running[me] == HIGH -> lower_own_level(me)
           fi
       }
    :: atomic { is_scout(me) && SOME(has_tasks) -> if :: steal(me, 0) :: steal(me, 1) :: steal(me, 2) fi }
    :: is_scout(me) && !SOME(has_tasks) ->  /* it has seen nothing for a while */
       atomic {
           if
#ifdef FAULT_SCOUT_PARKS_WITHOUT_GUARD
           :: is_scout(me) -> state[me] = PARKED
#else
           :: is_scout(me) && !SOME(has_tasks) -> state[me] = PARKED
#endif
           :: else
           fi
       }
    od
}

/* The monitor takes the slot of a carrier that is blocked. The spare that stands for it from now on is parked. */
inline hand_off(slot) {
    state[slot] == RUNNING;
    away[running[slot]]++;
    running[slot] = 0;
    requested[slot] = false;
    state[slot] = PARKED;
    if
    :: shared_top > 0 -> state[slot] = WOKEN
    :: else
    fi;
    spill(slot);
#ifndef FAULT_NO_SCOUT_AFTER_HAND_OFF
    keep_scout()
#endif
}

/* A task comes back from C, and finds a slot free. */
inline come_back(slot, level) {
    is_free(slot) && away[level] > 0;
    away[level]--;
    state[slot] = RUNNING;
    running[slot] = level;
#ifdef FAULT_BACK_FROM_C_WITHOUT_SPILL
    slots_level = (level == LOW -> LOW : slots_level);
#else
    descend_to(level);
#endif
    keep_scout()
}

#ifdef FAULT_LEVEL_RISES_TOO_SOON
#define may_rise (!SOME(has_tasks))
#else
#define may_rise (!SOME(has_tasks) && !SOME(runs_low))
#endif

/* What lockers do to a slot from outside. */
active [SLOTS] proctype outsider() {
    byte slot = _pid - SLOTS;
end:
    do
    :: atomic { hand_off(slot) }
    :: atomic { has_tasks(slot) -> spill(slot); keep_scout() }  /* its queue has not moved */
    :: atomic { come_back(slot, LOW) }
    :: atomic { come_back(slot, HIGH) }
    :: atomic { away[LOW] > 0 -> away[LOW]--; push_shared(LOW); keep_scout() }  /* an OS thread wakes a task */
    :: atomic { away[HIGH] > 0 -> away[HIGH]--; push_shared(HIGH); keep_scout() }
    :: atomic {  /* a timer or I/O wakes a task that last ran here */
           !SOME(is_free) && away[slots_level] > 0 -> away[slots_level]--; push(slot, slots_level)
       }
    :: atomic { slots_level == LOW && may_rise -> slots_level = HIGH }
    od
}

#define at_rest (!SOME(is_called))
#define holds_high(slot) (queued_level[slot] == HIGH)

#define level_is_kept (!SOME(has_other_level) && !(slots_level == HIGH && SOME(runs_low)))
#define wake_up_is_lost (at_rest && SOME(is_free) && (shared_top > 0 || (SOME(has_tasks) && !SOME(is_scout))))
#define urgent_task_waits (at_rest && SOME(runs_low) && (shared_top == HIGH || SOME(holds_high)))

/* This may look between any two steps. The variables are always false, and give a failure its name. */
active proctype check() {
    bool no_lost_wake_up, most_urgent_run, one_level;
end:
    if
    :: atomic { wake_up_is_lost -> assert(no_lost_wake_up) }
    :: atomic { urgent_task_waits -> assert(most_urgent_run) }
    :: atomic { !level_is_kept -> assert(one_level) }
    fi
}
