cimport cython

from ...carrier.base cimport guard
from ...carrier.base.guard cimport CACHE_PADDING
from . cimport codes
from .codes cimport NEVER
from .counters cimport Counters
from .readyqueue cimport Lane, ReadyQueue
from .roll cimport Roll
from .task cimport Carrier, Task
from .timers cimport Timers

cdef long INBOX_SIZE
cdef Counters COUNTERS
cdef ReadyQueue READY
cdef Timers TIMERS

@cython.final
cdef class Slot:
    cdef readonly int number
    cdef Slot next
    cdef Carrier carrier
    cdef Lane queue
    cdef Timers timers
    cdef Roll roll
    cdef readonly long count, taken
    cdef long switches, migrations, io_waits, counted, counted_at, awaited
    cdef long posted, delivered, seen_posted
    cdef double moved_at
    cdef bint stalled, ran_dry
    cdef long inbox[512]
    cdef char padding[CACHE_PADDING]

    cdef void push(self, Task task, bint boosted, long ticket) noexcept
    cdef void remove(self, Task task) noexcept
    cdef Task pop(self)
    cdef bint is_next(self) noexcept
    cdef bint post(self, long event) noexcept
    cdef bint has_mail(self) noexcept nogil
    cdef long peek(self) noexcept
    cdef bint is_claimed(self) noexcept nogil

@cython.final
cdef class Slots:
    cdef Slot first
    cdef readonly tuple by_number
    cdef readonly int open, level
    cdef readonly long steals
    cdef bint computing, untended, unbalanced

    cdef Slot get(self, int number)
    @cython.locals(number=int, known=tuple, grown=tuple)
    cdef make(self, int count)
    cdef void reopen(self, int count) noexcept
    @cython.locals(chosen=Slot, number=int)
    cdef void claim(self, Carrier carrier) noexcept
    cdef long ready(self, Slot slot) noexcept nogil
    cdef long ready_in(self, Slot slot, int number) noexcept nogil
    cdef bint has_work(self, Slot slot) noexcept nogil
    cdef bint has_orphans(self, Slot slot) noexcept nogil
    cdef void withdraw(self, Task task) noexcept
    cdef void spill(self, Slot slot) noexcept
    cdef void spill_all(self) noexcept
    cdef void add_timer(self, Task task, double wake_at) noexcept
    @cython.locals(timers=Timers)
    cdef void remove_timer(self, Task task) noexcept
    cdef double earliest(self, Slot slot) noexcept nogil
    @cython.locals(timers=Timers)
    cdef Timers first_timers(self)
    cdef bint has_timers(self) noexcept
    cdef void fold(self, Slot slot) noexcept nogil
    cdef long io_waits(self, Slot slot) noexcept nogil

@cython.locals(slot=Slot)
cdef Slot _new_slot(int number)
