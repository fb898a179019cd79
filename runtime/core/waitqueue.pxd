from ...carrier.base cimport guard
from .task cimport Task, Waiter, WaitQueue

cdef void add(WaitQueue queue, Waiter waiter, Task task) noexcept
cdef void remove(Waiter waiter) noexcept
cdef void set_owner(WaitQueue queue, Task owner) noexcept
cdef int due_level(Task task) noexcept
cdef void _pair(Waiter end, Waiter new_end, Waiter old_end) noexcept
cdef void _link_owned(WaitQueue queue) noexcept
cdef void _unlink_owned(WaitQueue queue) noexcept
cdef void _insert(WaitQueue queue, Waiter waiter) noexcept
cdef void _unlink(WaitQueue queue, Waiter waiter) noexcept
