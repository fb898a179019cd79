/* Which library keeps a thread on its carrier. That informs `stats` and `dump`. */
#include "native.h"
#include <dlfcn.h>

/* An extension lets go of the GIL round a call that may block. */
static PyThreadState *noting_save(void) {
    if (this_carrier) this_carrier->blocking_call = __builtin_return_address(0);
    return PyEval_SaveThread();
}

/* An extension may keep its thread state off the stack, for its callbacks. After a migration that is the old carrier's. */
static void noting_restore(PyThreadState *tstate) {
    Carrier *carrier = this_carrier;
    if (carrier) carrier->blocking_call = NULL;
    PyEval_RestoreThread(carrier && region_holds_tstate(tstate) ? carrier->tstate : tstate);
}

const Hook HOLDING_HOOKS[] = {{"PyEval_SaveThread", noting_save}, {"PyEval_RestoreThread", noting_restore}, {NULL, NULL}};

/* An address in that library, or NULL if it is the interpreter or Treadle. May be called from any thread. */
void *holding_address(Carrier *carrier, int is_in_a_call) {
    void *frame = is_in_a_call ? NULL : carrier->foreign_frame;
    return frame ? frame : carrier->blocking_call;
}

/* The guard is free. */
const char *library_at(void *address) {
    Dl_info found;
    return dladdr(address, &found) ? found.dli_fname : NULL;
}
