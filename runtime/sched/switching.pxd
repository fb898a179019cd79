cimport cython

from ...carrier.base cimport guard
from ..core cimport codes
from ..core.config cimport Config
from ..core.counters cimport Counters
from ..core.poller cimport Poller
from ..core.pool cimport Pool
from ..core.readyqueue cimport ReadyQueue
from ..core.task cimport Carrier, Task
from ..core.timers cimport Timers
from . cimport affinity, io_dispatch, scheduler

cdef Counters COUNTERS
cdef Config CONFIG
cdef Poller POLLER
cdef Pool POOL
cdef ReadyQueue READY
cdef Timers TIMERS

cdef void switch(Task task) noexcept
@cython.locals(task=Task)
cdef Task pick(Carrier carrier)
cdef void fire_timers() noexcept
