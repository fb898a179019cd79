"""The readers-writer lock, from two semaphores.

The *room* is held by one writer, or by all the readers together. Everyone passes the *turnstile* on the way in, and
holds it while waiting for the room. So threads enter in the order in which they came, and neither side starves.
"""

from __future__ import annotations

from types import TracebackType

from ..carrier import guard
from ..runtime import cancellation, preemption, registry, waiting
from ..runtime.task import Task
from . import primitive
from .primitive import Primitive
from .semaphore import Semaphore


class RWLock(Primitive):
    """It is not recursive: a reader that reads again can deadlock with a writer that came in between."""

    def __init__(self) -> None:
        self._turnstile = Semaphore()
        self._room = Semaphore()
        self._readers = 0
        self._writer = 0  # the writing task's number

    def reading(self, timeout: float | None = None) -> Access:
        """`with lock.reading():` shares the lock with other readers. Raises TimeoutError if it is not had in time."""
        return Access(self, False, timeout)

    def writing(self, timeout: float | None = None) -> Access:
        """`with lock.writing():` has the lock alone."""
        return Access(self, True, timeout)

    def _enter(self, writes: bool, deadline: float) -> bool:
        if self._room is None:
            raise primitive.uninitialised(self)
        task = registry.current()
        if self._writer == task.number:
            raise RuntimeError("this thread already holds the lock for writing, and it is not recursive")
        cancellation.check(task)
        guard.lock()
        if not self._turnstile._take(task, "rwlock", self, deadline):
            return False
        try:
            return self._enter_room(task, writes, deadline)
        finally:
            self._turnstile.release()

    def _enter_room(self, task: Task, writes: bool, deadline: float) -> bool:
        guard.lock()
        if self._readers and not writes:
            self._readers += 1
            guard.unlock()
        elif not self._room._take(task, "rwlock", self, deadline):
            return False
        elif writes:
            self._writer = task.number
        else:
            self._readers = 1
        return True

    def _leave(self, writes: bool) -> None:
        guard.lock()
        if not (self._writer if writes else self._readers):
            guard.unlock()
            raise RuntimeError(f"the lock is not held for {'writing' if writes else 'reading'}")
        self._writer = 0
        self._readers -= not writes
        if self._readers == 0:
            self._room._give(1)
        preemption.unlock()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {'writing' if self._writer else f'{self._readers} reading'}>"


class Access:
    """The context manager that `reading` and `writing` return."""

    def __init__(self, lock: RWLock, writes: bool, timeout: float | None) -> None:
        self._lock = lock
        self._writes = writes
        self._timeout = None if timeout is None else waiting.seconds(timeout, "timeout")

    def __enter__(self) -> None:
        if not self._lock._enter(self._writes, waiting.deadline_in(self._timeout)):
            raise TimeoutError(f"the lock was not free within {self._timeout:g} s")

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None, /) -> None:
        self._lock._leave(self._writes)
