"""The barrier, from a condition variable."""

from __future__ import annotations

from collections.abc import Callable
from threading import BrokenBarrierError

from ..runtime.core import deadlines, options
from ..runtime.core.reasons import Reason
from ..runtime.threads.scopes import shield
from .condition import Condition
from .primitive import Primitive


class Round:
    """One filling of the barrier. Waiters keep theirs, so a fast thread in the next round cannot confuse them."""

    def __init__(self) -> None:
        self.arrived = 0
        self.passed = False
        self.broken = False


class Barrier(Primitive):
    """A meeting point, as `threading.Barrier`: each thread waits there until all have come. It can then be used again.

    A waiter that times out or is cancelled breaks the barrier, since the others would wait for it in vain.

    Args:
        parties: How many threads meet.
        action: A function that the last to come calls, before any goes on.
        timeout: The time-out for a `wait` that gives none.

    Raises:
        ValueError: `parties` is less than 1.
    """

    def __init__(self, parties: int, action: Callable[[], object] | None = None, timeout: float | None = None) -> None:
        self._parties = options.integer(parties, "parties", 1)
        if action is not None and not callable(action):
            raise TypeError(f"action must be callable, not {type(action).__name__}")
        self._action = action
        self._timeout = None if timeout is None else deadlines.seconds(timeout, "timeout")
        self._changed = Condition()
        self._changed._reason = Reason.BARRIER
        self._round = Round()

    def wait(self, timeout: float | None = None) -> int:
        """Wait until all the parties have come.

        Args:
            timeout: The most seconds to wait. The default is the barrier's own.

        Returns:
            How many came before this one, which is different for each party.

        Raises:
            threading.BrokenBarrierError: The time ran out, or the barrier was broken or reset.
            Cancelled: The thread was cancelled.
        """
        deadline = deadlines.deadline_in(self._timeout if timeout is None else timeout)
        with self._changed:
            round = self._round
            if round.broken:
                raise BrokenBarrierError
            place = round.arrived
            round.arrived += 1
            try:
                if round.arrived == self._parties:
                    self._pass(round)
                while not (round.passed or round.broken) and self._changed._wait(deadline):
                    pass
            finally:
                if not round.passed:
                    self._break(round)
            if round.broken:
                raise BrokenBarrierError
            return place

    def _pass(self, round: Round) -> None:
        if self._action is not None:
            self._action()
        if not round.broken:
            round.passed = True
            self._round = Round()
            self._changed.notify_all()

    def _break(self, round: Round) -> None:
        if not round.broken:
            round.broken = True
            self._changed.notify_all()

    def reset(self) -> None:
        """Make the barrier as new. Threads that are waiting get BrokenBarrierError."""
        with shield(), self._changed:
            self._break(self._round)
            self._round = Round()

    def abort(self) -> None:
        """Break the barrier: until `reset`, every `wait` raises BrokenBarrierError, including those under way."""
        with shield(), self._changed:
            self._break(self._round)

    @property
    def parties(self) -> int:
        """How many threads meet at the barrier."""
        return self._parties

    @property
    def n_waiting(self) -> int:
        """How many threads are waiting now."""
        round = self._round
        return 0 if round.broken else round.arrived

    @property
    def broken(self) -> bool:
        """Whether the barrier is broken."""
        return self._round.broken

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {'broken' if self.broken else f'{self.n_waiting}/{self._parties} waiting'}>"
