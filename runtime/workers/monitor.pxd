cimport cython

from ...carrier.base cimport activity, guard
from ...carrier.system.epoll cimport Epoll
from ..core cimport codes
from ..core.codes cimport NEVER
from ..core.config cimport Config
from ..core.counters cimport Counters
from ..core.poller cimport Poller
from ..core.pool cimport Pool
from ..core.readyqueue cimport ReadyQueue
from ..core.slots cimport Slot, Slots
from ..core.task cimport Carrier, Segment
from ..sched cimport cancellation, preemption, scheduler, stealing
from .reaper cimport Reaper

cdef double SHORTEST_TICK, LONGEST_TICK, DOZING_TICK, DOZE_AFTER, STUCK_AFTER, MOST_PATIENCE
cdef Counters COUNTERS
cdef Config CONFIG
cdef double RETIRE_AFTER, GROW_AFTER, BURST_WINDOW, LOOK_COST, LONGEST_NEGLECT, BALANCE_EVERY, MOST_STILLNESS, BUSY
cdef double SHORT_CALL
cdef long BRISK, BURST, LARGE_POOL, MOST_DISMISSALS
cdef Epoll EPOLL
cdef Poller POLLER
cdef Pool POOL
cdef ReadyQueue READY
cdef Slots SLOTS

@cython.final
cdef class Monitor:
    cdef Reaper reaper
    cdef public bint quits
    cdef bint has_grown, dozed
    cdef double tick, then, now, last_busy, last_progress, starved, next_round, balanced_at, computed_at
    cdef long seen_harvests, seen_switches
    cdef int newly_held, dismissals, timers_wanting, lowest

    @cython.locals(ends=bint, reap_at=double)
    cdef bint watch(self) noexcept nogil
    cdef bint _is_due(self, Segment segment, double now) noexcept nogil
    cdef void _read_clocks(self, Segment segment) noexcept nogil
    cdef void _read_clocks_in(self, Segment segment, Carrier carrier) noexcept nogil
    @cython.locals(waited=double, brisk=bint)
    cdef void _round(self, double now) noexcept nogil
    cdef void _again_by(self, double time) noexcept nogil
    cdef void _weigh_starvation(self, double elapsed) noexcept nogil
    @cython.locals(neglected=bint)
    cdef void _check_poller(self) noexcept nogil
    cdef void _check_slots(self, bint brisk) noexcept nogil
    @cython.locals(is_still=bint, computes=bint)
    cdef bint _has_stalled_queue(self, Slot slot) noexcept nogil
    @cython.locals(earliest=double)
    cdef void _check_timers(self, bint brisk) noexcept nogil
    cdef void _check_stall(self) noexcept nogil
    cdef void _survey(self, Segment segment) noexcept nogil
    cdef void _plan_next_look(self, Segment segment) noexcept nogil
    cdef void _survey_in(self, Segment segment, Carrier carrier) noexcept nogil
    @cython.locals(has_duties=bint)
    cdef void _consider_retiring(self, Carrier carrier) noexcept nogil
    @cython.locals(switched=bint, busy=bint, is_nimble=bint, doing=int)
    cdef void _inspect(self, Carrier carrier) noexcept nogil
    @cython.locals(steps=cython.uint, calls=cython.uint)
    cdef bint _makes_short_calls(self, Carrier carrier) noexcept nogil
    @cython.locals(used=double)
    cdef void _charge(self, Carrier carrier, bint switched) noexcept nogil
    cdef void _consider_replacing(self, Carrier carrier) noexcept nogil
    cdef void _consider_interrupting(self, Carrier carrier, bint is_in_a_call) noexcept nogil
    cdef bint _should_give_way(self, Carrier carrier) noexcept nogil
