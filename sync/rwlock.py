"""The readers-writer lock, from two semaphores.

The *room* is held by one writer, or by all the readers together. Everyone passes the *turnstile* on the way in, and
holds it while waiting for the room. So threads enter in the order in which they came, and neither side starves.
"""

from __future__ import annotations

from types import TracebackType

from ..carrier.base import guard
from ..runtime.core import deadlines
from ..runtime.core.reasons import Reason
from ..runtime.core.task import Task
from ..runtime.sched import cancellation, preemption, registry
from . import primitive
from .primitive import Primitive
from .semaphore import Semaphore


class RWLock(Primitive):
    """A readers-writer lock: any number of threads may read at once, or one may write.

        with lock.reading():
            value = table[key]
        with lock.writing():
            table[key] = value + 1

    Threads of one priority enter in the order in which they came, so neither side starves. A reader may read again.
    Any other second entry by a thread would wait for itself, and raises RuntimeError.
    """

    def __init__(self) -> None:
        self._turnstile = Semaphore()
        self._room = Semaphore()
        self._readers = 0
        self._reads: dict[int, int] = {}  # how deep each reader is, by task number. Each changes only its own.
        self._writer = 0  # the writing task's number

    def reading(self, timeout: float | None = None) -> Access:
        """`with lock.reading():` shares the lock with other readers.

        Args:
            timeout: The most seconds to wait for it, or None for no limit.

        Returns:
            The context manager.

        Raises:
            TimeoutError: On entering the block, if the time runs out.
            RuntimeError: On entering the block, if the caller is writing.
            Cancelled: On entering the block, if the thread is cancelled.
        """
        return Access(self, False, timeout)

    def writing(self, timeout: float | None = None) -> Access:
        """`with lock.writing():` has the lock alone.

        Args:
            timeout: The most seconds to wait for it, or None for no limit.

        Returns:
            The context manager.

        Raises:
            TimeoutError: On entering the block, if the time runs out.
            RuntimeError: On entering the block, if the caller is reading or writing already.
            Cancelled: On entering the block, if the thread is cancelled.
        """
        return Access(self, True, timeout)

    def _enter(self, writes: bool, deadline: float) -> bool:
        if self._room is None:
            raise primitive.uninitialised(self)
        task = registry.current()
        reads = self._reads.get(task.number, 0)
        if self._writer == task.number or (reads and writes):
            held = "reading" if reads else "writing"
            raise RuntimeError(f"this thread already holds the lock for {held}: leave that block first")
        cancellation.check(task)
        if not reads and not self._pass_turnstile(task, writes, deadline):
            return False
        if not writes:
            self._reads[task.number] = reads + 1
        return True

    def _pass_turnstile(self, task: Task, writes: bool, deadline: float) -> bool:
        """A thread that need not wait does not hold it, so readers alone never keep each other out."""
        guard.lock()
        if self._turnstile._value and (self._room._value or (self._readers and not writes)):
            self._room._value = 0
            self._admit(task, writes)
            return True
        if not self._turnstile._take(task, Reason.RWLOCK, self, deadline):
            return False
        try:
            return self._enter_room(task, writes, deadline)
        finally:
            self._turnstile.release()

    def _enter_room(self, task: Task, writes: bool, deadline: float) -> bool:
        guard.lock()
        if writes or not self._readers:
            if not self._room._take(task, Reason.RWLOCK, self, deadline):
                return False
            guard.lock()
        self._admit(task, writes)
        return True

    def _admit(self, task: Task, writes: bool) -> None:
        """The guard is held, and free on return."""
        assert guard.is_held()
        if writes:
            self._writer = task.number
        else:
            self._readers += 1
        guard.unlock()

    def _leave(self, writes: bool) -> None:
        number = registry.current().number
        reads = 0 if writes else self._reads.pop(number, 0)
        if not (self._writer == number if writes else reads):
            raise RuntimeError(f"this thread does not hold the lock for {'writing' if writes else 'reading'}")
        if reads > 1:
            self._reads[number] = reads - 1
            return
        guard.lock()
        self._writer = 0
        self._readers -= not writes
        if self._readers == 0:
            self._room._give(1)
        preemption.unlock()

    def _holders(self) -> list[int]:
        """The numbers of the tasks that are inside, for `dump`."""
        return [self._writer] if self._writer else list(self._reads.copy())

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {'writing' if self._writer else f'{self._readers} reading'}>"


class Access:
    """The context manager that `reading` and `writing` return."""

    def __init__(self, lock: RWLock, writes: bool, timeout: float | None) -> None:
        self._lock = lock
        self._writes = writes
        self._timeout = None if timeout is None else deadlines.seconds(timeout, "timeout")

    def __enter__(self) -> None:
        if not self._lock._enter(self._writes, deadlines.deadline_in(self._timeout)):
            raise TimeoutError(f"the lock was not free within {self._timeout:g} s")

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None, /) -> None:
        self._lock._leave(self._writes)
