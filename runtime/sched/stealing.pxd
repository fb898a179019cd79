cimport cython

from ...carrier.base cimport guard
from ..core cimport codes
from ..core.pool cimport Pool
from ..core.readyqueue cimport ReadyQueue
from ..core.slots cimport Slot, Slots
from ..core.task cimport Carrier, Task

cdef long MOST_STOLEN
cdef Pool POOL
cdef ReadyQueue READY
cdef Slots SLOTS

cdef bint is_watched() noexcept nogil
cdef bint keeps_boosted_tasks() noexcept
@cython.locals(number=int)
cdef bint place(Task task, bint boosted) noexcept
@cython.locals(waker=Task)
cdef int _slot_for(Task task, bint boosted) noexcept
@cython.locals(task=Task)
cdef Task take(Carrier carrier)
cdef bint has_own_tasks(Carrier carrier) noexcept
cdef void steal(Carrier thief, Slot victim) noexcept
@cython.locals(ticket=long, _=long)
cdef void _move(Task following, long count, Slot source, Slot target) noexcept
cdef void give_up_queue(Carrier carrier) noexcept
cdef void lower_level_to(int level) noexcept
cdef void tend() noexcept
@cython.locals(level=int, unseen=int)
cdef int _lowest_running() noexcept
@cython.locals(longest=Slot, shortest=Slot)
cdef void _balance() noexcept
@cython.locals(busiest=Slot, most=long)
cdef Slot far_busier_than(Slot own)
@cython.locals(count=long, _=long)
cdef void share_out(Slot longer, Slot shorter) noexcept
