"""What the primitives have in common."""

from __future__ import annotations

from typing import NoReturn

from ..carrier.base import guard
from ..runtime.core.task import WaitQueue


class Primitive:
    def __reduce__(self) -> NoReturn:
        raise TypeError(f"a {type(self).__name__} cannot be copied or pickled")


def uninitialised(primitive: object) -> RuntimeError:
    return RuntimeError(f"{type(primitive).__name__}.__init__() did not call its base class's")


def count_waiters(queue: WaitQueue) -> int:
    """For `repr`."""
    count = 0
    guard.lock()
    waiter = None if queue is None else queue.first
    while waiter is not None:
        count += 1
        waiter = waiter.next
    guard.unlock()
    return count
