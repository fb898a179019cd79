"""`as_completed`: threads, in the order in which they end."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Generic

from ..carrier.base import guard
from ..runtime.core import deadlines
from ..runtime.core.generics import T
from ..runtime.core.options import State
from ..runtime.errors import JoinTimeout
from ..runtime.threads.thread import Thread, current
from .semaphore import Semaphore


class Endings:
    """A queue of threads that have ended. It is not a `Channel`, since a send may be cancelled and `put` must not."""

    def __init__(self) -> None:
        self._threads: deque[Thread] = deque()
        self._count = Semaphore(0)

    def put(self, thread: Thread) -> None:
        self._threads.append(thread)
        self._count.release()

    def take(self, timeout: float | None = None) -> Thread:
        """The oldest. Raises JoinTimeout if none comes in time."""
        if not self._count.acquire(timeout=timeout):
            raise JoinTimeout("the time ran out before the next of the threads ended")
        return self._threads.popleft()


class Completions(Generic[T]):
    """The threads refer to the queue and not to this, so it is freed when it is dropped, and then lets go of them."""

    def __init__(self, threads: dict[Thread[T], None], deadline: float) -> None:
        self._awaited = threads
        self._endings = Endings()
        self._callback = self._endings.put
        self._turns = deque([None] * len(threads))  # one for each `next`, so that several threads may share it
        self._deadline = deadline
        for thread in threads:
            thread._when_done(self._callback)

    def __iter__(self) -> Completions[T]:
        return self

    def __next__(self) -> Thread[T]:
        try:
            self._turns.pop()
        except IndexError:
            raise StopIteration from None
        try:
            thread = self._endings.take(self._deadline - guard.now())
        except BaseException:
            self._turns.append(None)
            raise
        del self._awaited[thread]
        return thread

    def __del__(self) -> None:
        for thread in self._awaited:
            thread._forget(self._callback)


def as_completed(threads: Iterable[Thread[T]], timeout: float | None = None) -> Iterator[Thread[T]]:
    """Iterate over threads in the order in which they end. Those that have ended already come first.

        for thread in treadle.as_completed([treadle.spawn(fetch, url) for url in urls]):
            print(thread.join())

    Each step is a cancellation point. This only watches the threads: it neither joins nor cancels them.

    Args:
        threads: Threads that have been started. One that is given twice is yielded once.
        timeout: The most seconds to wait for all of them, counted from this call, or None for no limit.

    Returns:
        An iterator of the threads. If a step raises, it has taken no thread, and may be tried again.

    Raises:
        TypeError, ValueError: One of `threads` is not a `Thread`, has not been started, or is the caller.
        JoinTimeout: From a step that would have to wait after the time has run out. It is a `TimeoutError`.
    """
    deadline = deadlines.deadline_in(timeout)
    given, caller = list(iterator_of(threads, "threads")), current()
    for thread in given:
        if not isinstance(thread, Thread):
            kind = f"{type(thread).__module__}.{type(thread).__name__}".removeprefix("builtins.")
            raise TypeError(f"threads must hold only treadle.Thread objects, not {kind}")
        if thread.state is State.NEW:
            raise ValueError(f"threads must have been started, and {thread.name} has not")
        if thread is caller:
            raise ValueError("threads must not include the caller, which would wait for itself")
    return Completions(dict.fromkeys(given), deadline)


def iterator_of(iterable: Iterable[T], name: str) -> Iterator[T]:
    """`iter`, with an error that names the argument."""
    if getattr(type(iterable), "__iter__", None) is None and not hasattr(type(iterable), "__getitem__"):
        raise TypeError(f"{name} must be iterable, not {type(iterable).__name__}")
    return iter(iterable)
