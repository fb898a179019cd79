/* Two ways to hold the guard. Three carriers lock it and share it, while the monitor moves two slots among them.
 *
 * Checked: a locker is alone, a sharer is in its own slot and alone there, and the words never block everyone.
 */

#define SLOTS 2
#define CARRIERS 3
#define NONE 255

#include "guard.h"

byte slot_of[CARRIERS] = { 0, 1, NONE };  /* only a locker writes this */
byte lockers, sharers[SLOTS];             /* who is inside: for the checks only */

inline enter_locked() {
    lock();
    atomic { assert(lockers + sharers[0] + sharers[1] == 0); lockers++ }
}

inline leave_locked() {
    atomic { lockers--; unlock() }
}

proctype carrier(byte me) {
    byte seen, slot;
    do
    :: enter_locked(); leave_locked()
    :: atomic { slot_of[me] != NONE -> slot = slot_of[me] };
       share(slot);  /* the monitor may have handed the slot off by now */
       if
#ifndef FAULT_SLOT_NOT_CHECKED
       :: slot_of[me] != slot
#endif
       :: else ->
          atomic { assert(lockers + sharers[slot] == 0); sharers[slot]++ };
          atomic { assert(slot_of[me] == slot); sharers[slot]-- }
       fi;
       atomic { unshare(slot); slot = 0 }
    od
}

inline hand_off(from, to) {
    slot_of[from] != NONE && slot_of[to] == NONE;
    slot_of[to] = slot_of[from];
    slot_of[from] = NONE
}

proctype monitor() {
    byte seen;
    do
    :: enter_locked();
       if
       :: hand_off(0, 1) :: hand_off(0, 2)
       :: hand_off(1, 0) :: hand_off(1, 2)
       :: hand_off(2, 0) :: hand_off(2, 1)
       fi;
       leave_locked()
    od
}

init {
    atomic { run carrier(0); run carrier(1); run carrier(2); run monitor() }
}
