cimport cython

from ...carrier.base cimport guard
from ..core cimport codes
from ..core.config cimport Config
from ..core.counters cimport Counters
from ..core.poller cimport Poller
from ..core.pool cimport Pool
from ..core.readyqueue cimport ReadyQueue
from ..core.slots cimport Slots
from ..core.task cimport Carrier, Task
from . cimport affinity, io_dispatch, scheduler, stealing

cdef Counters COUNTERS
cdef Config CONFIG
cdef Poller POLLER
cdef Pool POOL
cdef ReadyQueue READY
cdef Slots SLOTS

cdef void switch(Task task) noexcept
@cython.locals(task=Task)
cdef Task pick(Carrier carrier)
cdef Task _pick_from_slot(Carrier carrier)
cdef bint _board(Task task, Carrier carrier) noexcept
cdef void fire_timers() noexcept
