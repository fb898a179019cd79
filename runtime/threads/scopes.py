"""The `with` blocks that govern cancellation and preemption."""

from __future__ import annotations

import sys
from types import TracebackType
from typing import Any

from ...carrier.base import guard
from ..core import deadlines
from ..core.codes import NEVER
from ..core.task import Scope
from ..errors import Cancelled
from ..sched import cancellation, preemption, registry, sharing


class Block(Scope):
    """A scope that can be entered, left and cancelled."""

    def _enter(self) -> None:
        task = registry.current()
        if self.task is not None:
            raise RuntimeError(f"this {type(self).__name__} is already in use: make a new one for each `with`")
        if not (guard.SHARES and sharing.enter(task)):
            guard.lock()
        self.task = task
        self.outer = task.scope
        task.scope = self
        cancellation.summarise(task)
        guard.unlock()

    def _leave(self) -> None:
        """A generator can make blocks end out of order, or on another thread, so this unlinks from anywhere."""
        caller = guard.running() if guard.SHARES else None
        if not (guard.SHARES and sharing.enter(caller)):
            guard.lock()
        elif self.task is not caller:
            guard.upgrade()
        task = self.task
        if task is None:
            guard.unlock()
            raise RuntimeError(f"this {type(self).__name__} has not been entered")
        outer = self.outer
        if task.scope is self:
            task.scope = outer
        else:
            inner = task.scope
            assert inner is not None
            while inner.outer is not self:
                assert inner.outer is not None
                inner = inner.outer
            inner.outer = outer
        self.task = self.outer = None
        cancellation.summarise(task)
        guard.unlock()

    def _cancel(self) -> None:
        """Cancel the block now, from any thread."""
        guard.lock()
        if self.task is not None:
            self.deadline = 0.0
            cancellation.summarise(self.task)
            cancellation.poke(self.task)
        preemption.unlock()

    def _caused(self, error: BaseException | None) -> bool:
        """Whether `error` is this block's own cancellation.

        If that interrupted the clean-up after a cancellation from further out, the earlier one is raised instead.
        """
        if not isinstance(error, Cancelled) or error._scope is not self:
            return False
        earlier = error.__context__
        if isinstance(earlier, Cancelled) and earlier is not self.handling:
            if earlier._scope is None or earlier._scope.task is not None:
                raise earlier
        return True

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An uncompiled Treadle can pickle a `Cancelled` with its block. Compiled, that loads as one that has ended."""
        getattr(self, "__dict__", {}).update(state)

    def __enter__(self) -> Any:
        self._enter()

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None, /) -> None:
        self._leave()


class shield(Block):
    """`with shield():` delays cancellation, and time-outs from outside the block.

    They arrive at the first cancellation point after it. Use it for clean-up that has to wait. A `timeout` block inside
    it still works.

    Raises:
        RuntimeError: On entering one that is already in use. Make a new one for each `with`.
    """

    def __init__(self) -> None:
        Scope.__init__(self)
        self.shields = True


class cancel_anywhere(Block):
    """`with cancel_anywhere():` lets cancellation interrupt code that never waits.

    `Cancelled` may then be raised at any safe point, such as a call or the end of a loop, as KeyboardInterrupt may on
    the main thread. So use it only round a computation whose half-finished state can be thrown away.

    Raises:
        Cancelled: On entering the block, if the thread has been cancelled already, or anywhere in it.
    """

    def __init__(self) -> None:
        Scope.__init__(self)
        self.anywhere = True

    def __enter__(self) -> None:
        cancellation.check(registry.current())
        self._enter()


class timeout(Block):
    """`with timeout(s) as limit:` cancels the block when its time is up.

    The cancellation arrives only at a cancellation point, such as a wait. If the block ends late without meeting one,
    nothing is raised, and `limit.expired` is true.

    Args:
        s: The seconds that the block may take, or None for no limit. With zero or less it has expired at once.

    Raises:
        TimeoutError: From the `with` statement, if the block was cancelled for this reason.
        ValueError: `s` is NaN.
    """

    def __init__(self, s: float | None, /) -> None:
        Scope.__init__(self)
        self._seconds = NEVER if s is None else deadlines.seconds(s, "timeout")
        self._ends_at = NEVER
        self._left_at = 0.0

    @property
    def expired(self) -> bool:
        """Whether the time has run out, or had when the block ended, whether or not TimeoutError was raised."""
        return self._ends_at <= (self._left_at if self.task is None else guard.now())

    def __enter__(self) -> timeout:
        if self.task is None:
            self.deadline = self._ends_at = guard.now() + self._seconds
            self.handling = sys.exception()
        self._enter()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None, /) -> None:
        self._left_at = guard.now()
        self._leave()
        if error is not None and self._caused(error):
            raise TimeoutError(f"timed out after {self._seconds:g} s") from error


class no_preempt:
    """`with no_preempt():` keeps this thread from being preempted or stopped while it runs in the block.

    It is not a lock: threads on other carriers go on running, and so do others on this one if the block waits.
    """

    def __enter__(self) -> None:
        task = registry.current()
        task.mask += 1

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None, /) -> None:
        task = registry.current()
        if task.mask:
            preemption.unmask(task)
