"""`Group`: threads that do not outlive a `with` block.

While its state is changing it calls no Python code but Treadle's own, since `cancel_anywhere` may raise in any other.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from types import TracebackType
from typing import Unpack

from ..core.generics import Args, T
from ..core.options import ThreadOptions, integer
from ..errors import Cancelled
from ..sched import control, registry
from .failure import Failure
from .members import Members
from .scopes import Block, shield
from .thread import Thread


class Group(Members):
    """`with Group() as group:` runs threads that do not outlive the block.

        with treadle.Group() as group:
            threads = [group.spawn(fetch, url) for url in urls]
        pages = [thread.join() for thread in threads]

    The block waits for its threads. If one of them or the block fails, the rest are cancelled, the block too. If the
    block is cancelled from outside, so are the threads.

    Args:
        limit: The most threads that may be alive at once, or None for no limit. `spawn` waits while there are so many.

    Raises:
        ValueError: `limit` is less than 1.
        ExceptionGroup: From the `with` statement, with the failures of the threads and of the block. If the block
            itself gets KeyboardInterrupt or SystemExit, that is raised as it is.
        RuntimeError: On entering the same group a second time.
    """

    def __init__(self, limit: int | None = None) -> None:
        Members.__init__(self, 0 if limit is None else integer(limit, "limit", 1))
        self._block = Block()
        self._failures: list[Failure] = []
        self._entered = False

    def __enter__(self) -> Group:
        if self._entered:
            raise RuntimeError("a Group can be entered only once")
        self._entered = True
        self._block.handling = sys.exception()
        self._block._enter()
        if not self._cancels:
            self._block._cancel()
        self._admit_members()
        return self

    def spawn(self, fn: Callable[[*Args], T], /, *args: *Args, **options: Unpack[ThreadOptions]) -> Thread[T]:
        """Start a thread that belongs to the group. The group's threads may call this too.

        If the group has a limit, this waits for a place, and is a cancellation point.

        Args:
            fn: The function that the thread runs.
            args: Its arguments.
            options: The options of a `Thread`, such as `name` and `priority`.

        Returns:
            The started thread.

        Raises:
            RuntimeError: The group's block has not begun, or it and all its threads have ended.
            MemoryError: There is no room for another stack.
            Deadlock: The caller and all the group's other threads would be waiting here, with no time-out.
            Cancelled: The group has a limit, and the caller was cancelled. No thread has been started.
        """
        if not callable(fn):
            raise TypeError(f"fn must be callable, not {type(fn).__name__}")
        thread = Thread(fn, args, None, **options)
        if not self._add_member(thread):
            raise RuntimeError("a Group can spawn only inside its `with` block, or from its own threads")
        return thread

    def cancel(self) -> None:
        """Cancel the block and every thread, now and later. The `with` then ends without an error."""
        self._cancel_members()

    def _before_cancelling(self) -> None:
        self._block._cancel()

    def _on_end(self, thread: Thread) -> None:
        if thread._failure is not None:
            self._running.pop(thread, None)
            self._failures.append(thread._failure)
            self.cancel()
        Members._on_end(self, thread)

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None, /) -> bool:
        self._block._leave()
        if error is not None:
            self.cancel()
        interruption = self._await_threads()
        own = self._block._caused(error)
        leaving = interruption or (None if own else error)
        if leaving is not None and not isinstance(leaving, Exception):
            if not self._failures or not isinstance(leaving, Cancelled):
                raise leaving  # Ctrl-C and exits pass as they are; failures are then reported as uncollected
            _cancel_again(leaving)
        errors = [failure.collect() for failure in self._failures]
        if isinstance(leaving, Exception):
            errors.append(leaving)
        if errors:
            raise BaseExceptionGroup("a Group failed", errors) from None
        return own

    def _await_threads(self) -> BaseException | None:
        """Returns what interrupted the wait, if anything did. The threads are then cancelled, and still waited for."""
        try:
            self._await_members()
        except BaseException as interruption:
            self.cancel()
            with shield():
                self._await_members()
            return interruption
        return None

    def __repr__(self) -> str:
        limit = f", limit {self._wait_group.limit}" if self._wait_group.limit else ""
        return f"<Group of {self._wait_group.count} threads{limit}>"


def _cancel_again(cancelled: Cancelled) -> None:
    """The failures take the place of a cancellation from outside, which must not be lost if they are caught."""
    if cancelled._scope is None:
        control.request_cancel(registry.current())
    else:
        cancelled._scope._cancel()
