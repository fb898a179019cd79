cimport cython

from ...carrier.base cimport guard
from ...carrier.base.guard cimport Parker
from ...carrier.system.epoll cimport Epoll
from . cimport codes
from .codes cimport NEVER
from .config cimport Config
from .counters cimport Counters
from .slots cimport Slots
from .task cimport Carrier, Observer, Segment, Task

cdef int SEGMENT_SIZE
cdef Counters COUNTERS
cdef Config CONFIG
cdef Epoll EPOLL
cdef Slots SLOTS

@cython.final
cdef class Pool:
    cdef public int slots, limit
    cdef public bint accepting, halting
    cdef Observer observer
    cdef readonly Carrier carriers
    cdef Segment segments
    cdef Carrier warmest, listener, scout
    cdef long launched
    cdef readonly int starting, parked, running, handed_off, live
    cdef int floor, preempt_requests
    cdef readonly bint directed
    cdef bint due, overgrown, dozing
    cdef readonly Parker alarm
    cdef double alarm_at

    cdef bint keeps_slot(self, Carrier carrier) noexcept nogil
    cdef void hand_off(self, Carrier carrier, bint work_waits) noexcept nogil
    @cython.locals(segment=Segment)
    cdef Carrier first_near_running(self)
    cdef bint has_room(self) noexcept nogil
    cdef void wake(self, Carrier carrier) noexcept nogil
    cdef bint fill_slot(self) noexcept nogil
    cdef void _wake_any_parked(self, Segment segment, int state) noexcept nogil
    cdef void _wake_first_parked(self, Carrier carrier, int state) noexcept nogil
    cdef bint rest(self, Carrier carrier) noexcept
    cdef void dismiss(self, Carrier carrier) noexcept nogil
    cdef void dismiss_next(self) noexcept
    cdef void assign(self, Carrier carrier, int state) noexcept nogil
    cdef void _count(self, Segment segment, int state, int change) noexcept nogil
    cdef void clear_request(self, Carrier carrier) noexcept nogil
    cdef void rouse_monitor(self) noexcept nogil
    cdef void need_monitor_at(self, double time) noexcept
    cpdef replenish(self)
    cdef warn_if_overgrown(self)
    cpdef int size(self) noexcept
    @cython.locals(fresh=Carrier, carrier=Carrier, spare_segment=Segment)
    cpdef launch(self, Task bound)
    @cython.locals(segment=Segment, carrier=Carrier)
    cdef Carrier _find_retired(self)
    cdef void _add(self, Carrier carrier, Segment spare_segment) noexcept
