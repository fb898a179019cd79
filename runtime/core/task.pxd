cimport cython

from ...carrier.base.engine cimport Engine, Fiber, OsThread
from ...carrier.base.guard cimport CACHE_PADDING, QUEUE_PADDING, Latch, Parker
from . cimport codes
from .codes cimport NEVER
from .reasons cimport Reason

cdef class Task(Fiber)
cdef class Carrier(OsThread)
cdef class WaitQueue(Latch)

cdef class Work:
    cpdef _main(self)

cdef class Scope:
    cdef public Task task
    cdef public Scope outer
    cdef public bint shields, anywhere
    cdef public double deadline
    cdef public object handling

@cython.final
cdef class Waiter:
    cdef readonly Task task
    cdef readonly WaitQueue queue
    cdef readonly Waiter next, sibling
    cdef Waiter previous, peer
    cdef object item
    cdef int level
    cdef bint chosen
    cdef char padding[QUEUE_PADDING]

@cython.final
cdef class WaitQueue(Latch):
    cdef readonly Waiter first
    cdef readonly Task owner, awaited
    cdef Waiter last
    cdef WaitQueue next_owned
    cdef short last_slot, collisions
    cdef double moved_at, crowded_at
    cdef char padding[QUEUE_PADDING]

@cython.final
cdef class Task(Fiber):
    cdef Work work
    cdef readonly Carrier carrier
    cdef readonly Waiter waiter
    cdef readonly Reason reason
    cdef readonly Scope scope
    cdef object waits_on
    cdef Task older, newer, next, previous, stand_in, timer_child, timer_next, timer_previous
    cdef readonly object ident
    cdef WaitQueue stoppers, joiners, owned
    cdef Parker parker
    cdef object thrown
    cdef long carrier_number, ticket
    cdef readonly double used, wake_at, deadline, listed_at
    cdef short queued_in, timed_in, listed_in
    cdef readonly int state, base_level, level, policy, mask, cancels
    cdef readonly bint daemon, adopted, stopped, abandoned, shielded
    cdef bint in_local_queue, boosted, slice_expired, deferred, woken, forever, parked, cancellable, anywhere, awaits_io
    cdef bint inspecting, passed_jump, awaits_thread
    cdef WaitQueue understudies

cdef class Observer:
    cdef void note(self, int event, Task task, Task other) noexcept
    cdef keep_name(self, Task task)

@cython.final
cdef class Segment:
    cdef Carrier first
    cdef Segment next
    cdef int size, live, parked, running, newly_held
    cdef bint stirred
    cdef double quiet_since, look_at

@cython.final
cdef class Carrier(OsThread):
    cdef readonly Engine engine
    cdef readonly Carrier next
    cdef Segment segment
    cdef readonly Task idle_task
    cdef Task current
    cdef readonly long number, switches
    cdef readonly int state, slot
    cdef Parker parker
    cdef bint preempt_requested, protected, rotates
    cdef object local_queue
    cdef int local_top
    cdef long residents
    cdef long seen_switches
    cdef unsigned seen_gil_steps
    cdef double seen_cpu, cpu, outside_since, parked_since, handed_off_at, ask_at, patience, stole_at, backed_off_at, back_off
    cdef bint has_scouted
    cdef char padding[CACHE_PADDING]
