"""Waiting for a permit of a semaphore that other processes share.

Green threads queue in a *line* for each semaphore. A *watcher*, which runs on a helper, sleeps in the kernel for many
lines at once, takes the permits and hands them out in order.

Invariant: a watcher takes a permit only for a line that has a thread in it. So the last thread to leave a line waits
for the watcher to let it go. A permit that was taken for nobody, and then put back, would upset `Condition.notify`,
which counts them.
"""

import _thread
import os
import time
from collections.abc import Sequence
from typing import Any

from ...runtime.core.reasons import Reason
from ...runtime.errors import Cancelled
from ...runtime.sched import control, registry
from ...runtime.threads.scopes import no_preempt, shield
from ...sync import Semaphore
from .. import helpers
from . import _semaphores

FEW = 4  # watchers that start before any has to serve two lines
TURN = 0.25


class NoWatcher(Exception):
    """None can be had, so the caller has to block."""


class Claim:
    """One thread's place in one line."""

    def __init__(self, semlock: Any, news: Semaphore) -> None:
        self.semlock = semlock
        self.news = news
        self.task = registry.current()
        self.watcher: Watcher | None = None  # while it is in the line
        self.leaving = self.granted = False

    def settle(self, granted: bool) -> None:
        self.granted = granted
        self.watcher = None
        self.news.release()


class Watcher:
    """It lasts while it has a line. `_lock` guards the lines, and only the watcher empties one."""

    def __init__(self) -> None:
        self.lines: dict[Any, dict[Claim, None]] = {}
        self.waker = bytearray(_semaphores.WAKER_SIZE)

    def watch(self) -> None:
        taken: list[Any] = []
        while True:
            with _lock:
                for semlock in taken:
                    self._hand_out(semlock)
                self._let_go()
                if not (semlocks := tuple(self.lines)):
                    _watchers.remove(self)
                    return
            counts = _semaphores.take_any(semlocks, self.waker, _capacity)
            taken = [semlock for semlock, count in zip(semlocks, counts, strict=True) if count]

    def _hand_out(self, semlock: Any) -> None:
        """Starts with a permit in hand, and goes on while there are more."""
        line = self.lines[semlock]
        for claim in list(line):
            del line[claim]
            if not claim.task.abandoned:
                claim.settle(True)
                if not line or not _semaphores.take(semlock):
                    return
        _semaphores.give_back(semlock)  # the rest had been stopped for good

    def _let_go(self) -> None:
        for semlock, line in list(self.lines.items()):
            if line and (first := next(iter(line))).leaving:
                del line[first]
                first.settle(False)
            if not line:
                del self.lines[semlock]


_lock: Any = _thread.RLock()
_watchers: list[Watcher] = []
_capacity = _semaphores.capacity()


def acquire_any(semlocks: Sequence[Any], timeout: float | None) -> list[Any]:
    """Parks until the caller has acquired at least one, or the time is up. Returns those that it has acquired.

    This is a cancellation point. If it raises, it has acquired none. A permit that has been handed over beats a
    cancellation, which stays pending.
    """
    if _lock._is_owned():  # this is a finalizer, in the middle of another call
        raise NoWatcher
    news = Semaphore(0)
    claims = [Claim(semlock, news) for semlock in semlocks]
    try:
        try:
            with shield(), no_preempt(), _lock:
                for claim in claims:
                    _join(claim)
            helpers.park(news, Reason.PROCESS_SEMAPHORE, timeout)
        finally:
            with shield():
                for claim in claims:
                    _leave(claim)
    except Cancelled as cancelled:
        if not any(claim.granted for claim in claims):
            raise
        postpone(cancelled)
    except BaseException:
        for claim in claims:
            if claim.granted:
                _semaphores.give_back(claim.semlock)
        raise
    acquired = [claim.semlock for claim in claims if claim.granted]
    for semlock in acquired:
        _semaphores.own(semlock)
    return acquired


def postpone(cancelled: Cancelled) -> None:
    """Makes it pending again, for the next cancellation point."""
    if cancelled._scope is None:
        control.request_cancel(registry.current())
    else:
        cancelled._scope._cancel()


def _join(claim: Claim) -> None:
    watcher = next((watcher for watcher in _watchers if claim.semlock in watcher.lines), None)
    if watcher is None:
        watcher = _watcher_with_room()
        watcher.lines[claim.semlock] = {}
        _semaphores.wake(watcher.waker)
    watcher.lines[claim.semlock][claim] = None
    claim.watcher = watcher


def _watcher_with_room() -> Watcher:
    """A new line wakes its watcher, which loses its place in the kernel's queue for every other. So watchers take turns
    at having new lines, and the others are left in peace for long enough to reach the front."""
    roomy = [watcher for watcher in _watchers if len(watcher.lines) < _capacity]
    if len(_watchers) < FEW or not roomy:
        fresh = Watcher()
        if helpers.start(fresh.watch):
            _watchers.append(fresh)
            return fresh
    if not roomy:
        raise NoWatcher
    return roomy[int(time.monotonic() / TURN) % len(roomy)]


def _leave(claim: Claim) -> None:
    if claim.watcher is None:
        return
    with no_preempt(), _lock:
        if (watcher := claim.watcher) is None:
            return
        line = watcher.lines[claim.semlock]
        if len(line) > 1:
            del line[claim]
            return
        claim.leaving = True
        _semaphores.wake(watcher.waker)
    while claim.watcher is not None:
        helpers.park(claim.news, Reason.PROCESS_SEMAPHORE)


def _forget_parent() -> None:
    _lock._at_fork_reinit()
    _watchers.clear()


os.register_at_fork(after_in_child=_forget_parent)
