cimport cython

from ...carrier.base cimport guard
from ...carrier.system cimport directions
from ...carrier.system.epoll cimport Epoll
from ..core.poller cimport Poller, Side, Watch
from ..core.pool cimport Pool
from ..core.slots cimport Slot, Slots
from ..core.task cimport Task, WaitQueue
from . cimport scheduler, sharing, stealing

cdef Epoll EPOLL
cdef Poller POLLER
cdef Pool POOL
cdef Slots SLOTS

@cython.locals(index=int, watch=Watch)
cdef void serve() noexcept
cdef void report(Watch watch, int ready) noexcept
cdef void _inform(Side side, int armed) noexcept
cdef void serve_when_idle(Task idle_task) noexcept
@cython.locals(index=int, posts=bint, event=long, home=int)
cdef void _dispatch(int count) noexcept
cdef void _deliver(long event) noexcept
@cython.locals(event=long)
cdef void read_inbox(Task task) noexcept
cdef bint _can_deliver(long event) noexcept
cdef void empty_inboxes() noexcept
@cython.locals(watch=Watch)
cdef bint _is_urgent(int fd) noexcept
cdef bint _outranks(WaitQueue queue) noexcept
@cython.locals(busier=Slot)
cdef void _top_up(Slot own) noexcept
