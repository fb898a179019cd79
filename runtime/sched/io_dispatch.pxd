cimport cython

from ...carrier.base cimport guard
from ...carrier.system cimport directions
from ...carrier.system.epoll cimport Epoll
from ..core.poller cimport Poller, Side, Watch
from . cimport scheduler

cdef Epoll EPOLL
cdef Poller POLLER

@cython.locals(index=int, watch=Watch)
cdef void serve() noexcept
cdef void report(Watch watch, int ready) noexcept
cdef void _inform(Side side, int armed) noexcept
cdef void serve_when_idle() noexcept
@cython.locals(index=int)
cdef void _dispatch(int count) noexcept
