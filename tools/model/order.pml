/* Nobody starves. Tasks of one level wait, wake, yield and compute for ever on two carriers. The second may get
 * a task that never switches. Each operation is one step, as in levels.pml.
 *
 * Checked, under weak fairness: one task, which may be any, runs in the end whenever it is ready.
 */

#define SLOTS 2
#define TASKS 5

mtype = { NOBODY, WATCHED, OTHER };   /* the other tasks are alike */
mtype = { SWITCHES, COMPUTES, STUCK };  /* one that computes leaves only if preempted, and one that is stuck never */

/* Arrivals are renumbered as they leave, so the first task of the shared queue is always number 1. */
chan shared = [TASKS] of { mtype };
chan queue[SLOTS] = [TASKS] of { mtype, byte };  /* a task, and the latest number when it came */
#define latest len(shared)

mtype running[SLOTS] = NOBODY;
mtype habit[SLOTS] = SWITCHES;
bool moved[SLOTS];                    /* its queue, since the monitor's last round */
bool watched_sleeps = true, watched_is_ready;
byte others_asleep = TASKS - 1;

mtype task;                           /* scratch, cleared after each step */
byte ticket, turns;

inline done() {
    task = 0; ticket = 0; turns = 0
}

inline rotate(slot, fall) {
    queue[slot] ? task, ticket;
    queue[slot] ! task, (ticket > 0 -> ticket - fall : 0)
}

inline renumber(slot) {
    turns = len(queue[slot]);
    do
    :: turns > 0 -> rotate(slot, 1); turns--
    :: else -> break
    od
}

#if defined(FAULT_TIE_GOES_TO_SLOT_QUEUE)
#define shared_came_first (1 < ticket)
#else
#define shared_came_first (1 <= ticket)
#endif

inline pick(slot) {
    if
    :: len(queue[slot]) > 0 -> queue[slot] ? <task, ticket>
    :: else
    fi;
    if
    :: len(queue[slot]) > 0 && !shared_came_first -> queue[slot] ? running[slot], _; moved[slot] = true
    :: latest > 0 && (len(queue[slot]) == 0 || shared_came_first) ->
       shared ? running[slot];
       renumber(0);
       renumber(1)
    :: else -> running[slot] = NOBODY
    fi;
    watched_is_ready = watched_is_ready && running[slot] != WATCHED;
    habit[slot] = SWITCHES;
    done()
}

inline choose_sleeper() {
    if
    :: watched_sleeps -> watched_sleeps = false; watched_is_ready = true; task = WATCHED
    :: others_asleep > 0 -> others_asleep--; task = OTHER
    fi
}

inline stop_running(slot) {
    watched_is_ready = watched_is_ready || running[slot] == WATCHED
}

inline move_first(from, to) {
    queue[from] ? task, ticket;
    queue[to] ! task, ticket
}

/* Takes the older half. */
inline steal(from, to) {
    do
    :: len(queue[from]) > len(queue[to]) -> move_first(from, to)
    :: else -> break
    od
}

active [SLOTS] proctype carrier() {
    byte me = _pid;
    do
    :: atomic { running[me] != NOBODY && habit[me] == SWITCHES ->
           if
           :: choose_sleeper(); queue[me] ! task, latest; done()  /* wake */
           :: stop_running(me); queue[me] ! running[me], latest; pick(me)  /* yield */
           :: running[me] == WATCHED -> watched_sleeps = true; pick(me)  /* wait */
           :: running[me] == OTHER -> others_asleep++; pick(me)
           :: habit[me] = COMPUTES
           :: me == 1 -> habit[me] = STUCK
           fi
       }
    :: atomic { running[me] == NOBODY && latest + len(queue[0]) + len(queue[1]) > 0 ->
           if
#ifdef FAULT_STEALS_BEHIND_OWN_TASKS
           :: latest == 0 -> steal(1 - me, me)
#else
           :: latest == 0 && len(queue[me]) == 0 -> steal(1 - me, me)
#endif
           :: else
           fi;
           pick(me)
       }
    od
}

inline inspect(slot) {
#ifndef FAULT_STILL_QUEUE_IGNORED
    do
    :: !moved[slot] && len(queue[slot]) > 0 -> queue[slot] ? task, _; shared ! task
    :: else -> break
    od;
#endif
    moved[slot] = false;
    if
    :: habit[slot] == COMPUTES && latest + len(queue[slot]) > 0 ->  /* its slice has expired */
       stop_running(slot);
       shared ! running[slot];
       pick(slot)
    :: else
    fi
}

/* The longer queue keeps its older tasks. */
inline balance(from, to) {
    len(queue[from]) >= len(queue[to]) + 2;
#ifndef FAULT_BALANCE_GIVES_OLDEST
    turns = len(queue[from]) - (len(queue[from]) - len(queue[to])) / 2;
#endif
    do
    :: turns > 0 -> rotate(from, 0); turns--
    :: else -> break
    od;
    do
    :: len(queue[from]) >= len(queue[to]) + 2 -> move_first(from, to)
    :: else -> break
    od
}

active proctype monitor() {
    do
    :: atomic {
           inspect(0);
           inspect(1);
           if
           :: balance(0, 1)
           :: balance(1, 0)
           :: choose_sleeper(); shared ! task  /* an OS thread wakes a task */
           :: skip
           fi;
           done()
       }
    od
}

ltl nobody_starves { [] (watched_is_ready -> <> !watched_is_ready) }
