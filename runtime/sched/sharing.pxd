cimport cython

from ...carrier.base cimport guard
from ...carrier.base.guard cimport Latch
from ..core cimport codes
from ..core.pool cimport Pool
from ..core.readyqueue cimport ReadyQueue
from ..core.slots cimport Slots
from ..core.task cimport Task, Waiter, WaitQueue
from . cimport stealing

cdef int MOST_WOKEN
cdef Pool POOL
cdef ReadyQueue READY
cdef Slots SLOTS

@cython.locals(number=int)
cdef bint enter(Task task) noexcept nogil
cdef bint enter_with(Task task, Latch latch) noexcept nogil
cdef bint can_ready(Task task) noexcept nogil
cdef bint can_wake(WaitQueue queue, long long count) noexcept nogil
cdef bint _can_wake_from(Waiter waiter, long long count, int room) noexcept nogil
cdef bint can_wait(Task task) noexcept
cdef bint can_wait_for_mutex(Task task, WaitQueue queue) noexcept
cdef bint can_join(Task task, Task target, WaitQueue first_joiners) noexcept
cdef bint can_wake_joiners(Task task) noexcept nogil
cdef bint _can_wait_for(Task task, Task holder) noexcept
cdef bint can_hand_over(Task task, WaitQueue queue) noexcept nogil
cdef bint can_yield(Task task) noexcept
cdef bint can_end(Task task) noexcept
cdef bint _can_switch(Task task) noexcept
