cimport cython

from ...carrier.base cimport guard
from ..core cimport codes
from ..core.slots cimport Slots
from ..core.task cimport Task, WaitQueue
from . cimport sharing, stealing

cdef int CROWDED
cdef double CLOSE, SHORTEST_BACK_OFF, LONGEST_BACK_OFF, LATELY, SPIN, LONG_SPIN
cdef Slots SLOTS

@cython.locals(collides=bint)
cdef bint enter(Task task, WaitQueue queue, double deadline) noexcept
cdef bint _has_first_claim(Task task, WaitQueue queue, double now) noexcept
@cython.locals(is_repeat=bint)
cdef void _back_off(Task task, WaitQueue queue) noexcept
@cython.locals(began=double, now=double, until=double)
cdef bint enter_mutex(Task task, WaitQueue queue, double deadline) noexcept
cdef bint _is_worth_spinning(Task task, WaitQueue queue) noexcept
