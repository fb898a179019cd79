"""Finding that every thread is blocked, and that nothing could ever wake one."""

from __future__ import annotations

import _signal  # type: ignore[import-not-found]
import _thread
import threading
from _thread import _count as count_os_threads  # as it is before `patch` adds the green ones

from ..core.config import CONFIG
from ..core.counters import COUNTERS
from ..core.poller import POLLER
from ..errors import Deadlock
from ..sched.registry import REGISTRY
from . import census
from .dump import DumpHandler, describe_threads

PERIOD = 0.25  # as often as the main thread wakes anyway, to look for signals


class DeadlockDetector:
    """Kept by the OS thread that waits for the runtime's threads, which calls `find` every `period` seconds.

    A verdict takes two looks with no switch between them, since an OS thread that is just starting cannot be seen.
    `stands_in` says that the main thread is only waiting for the keeper.
    """

    def __init__(self, setting: bool | None, stands_in: bool = False) -> None:
        self.period = None if setting is False else PERIOD
        self._setting = setting
        self._stands_in = stands_in
        self._blocked_at = -1  # the count of switches at the last look, if that found all threads blocked

    def find(self) -> Deadlock | None:
        switches, earlier = COUNTERS.switches, self._blocked_at
        self._blocked_at = -1
        if self._setting is False or POLLER.waiting or not census.all_blocked():
            return None
        if self._setting is None and (_has_other_os_threads(self._stands_in) or _has_signal_handlers()):
            return None
        if switches == earlier == COUNTERS.switches and REGISTRY.started:
            return Deadlock(f"every thread is blocked, and nothing could wake one\n\n{describe_threads()}")
        self._blocked_at = switches
        return None


def is_main_thread() -> bool:
    return _thread.get_ident() == threading.main_thread().ident


def _has_other_os_threads(stands_in: bool) -> bool:
    if not stands_in and not is_main_thread():
        return True
    assert CONFIG.engine is not None
    listed, started, _ = REGISTRY.counts()
    adopted = listed - started
    return count_os_threads() - stands_in > CONFIG.engine.counted_threads() or adopted - stands_in > 1


def _has_signal_handlers() -> bool:
    handlers = map(_signal.getsignal, range(1, _signal.NSIG))
    return any(
        callable(handler) and handler is not _signal.default_int_handler and not isinstance(handler, DumpHandler)
        for handler in handlers
    )
