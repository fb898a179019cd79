"""Threads that are cancelled together and waited for together. `Group`, `imap` and `serve` are built on this.

While its state is changing it calls no Python code but Treadle's own, since `cancel_anywhere` may raise in any other.
It is compiled so that Ctrl-C cannot leave a thread counted and not started, which would be waited for without end.
"""

from __future__ import annotations

from .thread import Thread, current
from .waitgroup import WaitGroup


class Members:
    def __init__(self, limit: int = 0) -> None:
        self._wait_group = WaitGroup(limit)
        self._running: dict[Thread, bool] = {}  # those that have neither ended nor been cancelled
        self._placed: set[Thread] = set()  # those that have not ended, if there is a limit
        self._cancels = {"unused": True}  # emptied by whoever cancels them first

    def _add_member(self, thread: Thread) -> bool:
        """Start the thread, once the limit allows. Returns False if members are not being admitted."""
        places = self._wait_group
        if not (places.add_within_limit(self, current() in self._placed) if places.limit else places.add()):
            return False
        thread._when_done(self._on_end)
        self._running[thread] = True
        if places.limit:
            self._placed.add(thread)
        if not self._cancels:
            self._cancel_thread(thread)
        try:
            thread.start()
        except BaseException:
            if not thread.is_alive() and not thread._finished:
                self._on_end(thread)
            raise
        return True

    def _on_end(self, thread: Thread) -> None:
        """A member has ended, or could not be started. This must not wait."""
        self._running.pop(thread, None)
        self._placed.discard(thread)
        self._wait_group.remove()

    def _cancel_members(self) -> None:
        """Cancel each member once, now and later. This does not wait, so a finalizer may call it."""
        if self._cancels.pop("unused", False):
            try:
                self._before_cancelling()
            finally:
                for thread in self._running.copy():
                    self._cancel_thread(thread)

    def _before_cancelling(self) -> None:
        """The members are about to be cancelled."""

    def _cancel_thread(self, thread: Thread) -> None:
        """Once only, though `_add_member` and `_cancel_members` may race to do it."""
        if self._running.pop(thread, False):
            thread.cancel()

    def _admit_members(self) -> None:
        self._wait_group.open()

    def _await_members(self) -> None:
        """Wait until no member is left. None can be started after that."""
        self._wait_group.close(self)
