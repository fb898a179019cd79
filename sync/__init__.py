"""The semaphore and the other primitives.

`Event`, `Condition` and `RWLock` are built from semaphores, and `Barrier` from a condition. `Mutex`, `Channel` and
`SpinLock` are not, and the file of each says why.

Every wait takes a time-out, is a cancellation point, and works between green and OS threads in any mix.
"""

from .barrier import Barrier
from .channel import Channel, ChannelClosed, select
from .condition import Condition
from .event import Event
from .io.descriptors import close, fd_lock, read, write
from .io.processes import sigwait, waitpid
from .mutex import Mutex
from .rwlock import RWLock
from .semaphore import BoundedSemaphore, Semaphore
from .spinlock import SpinLock, park

__all__ = [
    "Barrier",
    "BoundedSemaphore",
    "Channel",
    "ChannelClosed",
    "Condition",
    "Event",
    "Mutex",
    "RWLock",
    "Semaphore",
    "SpinLock",
    "close",
    "fd_lock",
    "park",
    "read",
    "select",
    "sigwait",
    "waitpid",
    "write",
]
