cimport cython

from ...carrier.base cimport activity, guard
from ..core cimport codes, waitqueue
from ..core.codes cimport NEVER
from ..core.config cimport Config
from ..core.poller cimport Poller
from ..core.pool cimport Pool
from ..core.readyqueue cimport ReadyQueue
from ..core.reasons cimport Reason
from ..core.slots cimport Slots
from ..core.task cimport Carrier, Task, Waiter, WaitQueue
from ..core.timers cimport Timers
from . cimport affinity, stealing

cdef Config CONFIG
cdef Poller POLLER
cdef Pool POOL
cdef ReadyQueue READY
cdef Timers TIMERS
cdef Slots SLOTS

cdef void note(int event, Task task) noexcept
cdef int top_for(Carrier carrier) noexcept nogil
cdef bint work_waits() noexcept nogil
cdef bint shared_work_waits() noexcept nogil
cdef void make_ready(Task task, bint boosted) noexcept
cdef void check_preemption(int level, bint boosted) noexcept
@cython.locals(lowest=Carrier, its_rank=int, unseen=int)
cdef void _preempt_below(int rank) noexcept
cdef void request_preemption(Carrier carrier) noexcept
cdef void interrupt(Carrier carrier) noexcept
cdef void wake(Task task, bint woken, bint boosted) noexcept
cdef void wake_first(WaitQueue queue) noexcept
cdef void wake_all(WaitQueue queue) noexcept
cdef void withdraw(Task task) noexcept
cdef void count_io_wait(int change) noexcept
cdef void _leave_queue(Waiter waiter) noexcept
cdef void inherit(Task task) noexcept
cdef void _move(Task task, int level) noexcept
cdef void wake_understudies(Task task) noexcept
