cimport cython

from ...carrier.base cimport guard
from ...carrier.system.epoll cimport Epoll
from ..core cimport codes
from ..core.codes cimport NEVER
from ..core.poller cimport Poller
from ..core.pool cimport Pool
from ..core.slots cimport Slot, Slots
from ..core.task cimport Carrier
from ..sched cimport stealing

cdef double NAP, KEPT_WAITING, FRUITFUL, SHY
cdef int QUIET_LOOKS
cdef Epoll EPOLL
cdef Poller POLLER
cdef Pool POOL
cdef Slots SLOTS

@cython.locals(is_spare=bint, listens=bint, scouts=bint, victim=Slot)
cdef sleep(Carrier carrier)
cdef bint _needs_scout(Carrier carrier) noexcept
cdef void _leave_post(Carrier carrier, Slot victim) noexcept
@cython.locals(looks_at=double, quiet=int, seen=long, victim=Slot)
cdef Slot _scout(Carrier carrier, bint listens)
@cython.locals(awaited=long, until=double)
cdef Slot _find_victim()
@cython.locals(arrivals=long)
cdef long _count_arrivals() noexcept
