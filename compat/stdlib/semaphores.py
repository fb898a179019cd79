"""`multiprocessing`'s locks and semaphores, and the conditions, events and barriers that it builds on them.

Acquiring is a cancellation point if it must wait. The module's own code does not expect that between two steps of a
hand-shake, so those are shielded.
"""

import _thread
import functools
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from ...runtime.errors import Cancelled
from ...runtime.sched.waiting import is_green
from ...runtime.threads.scopes import shield
from .. import helpers
from ..imports import when_imported
from . import _semaphores, permits
from .diversion import DECLINED, LONGEST_SLEEP, divert, is_duration, original

_local = _thread._local()


def parking(plain_acquire: Callable[..., bool]) -> Callable[..., Any]:
    def acquire(semlock: Any, /, block: Any = True, timeout: Any = None, *extra: Any, **unknown: Any) -> Any:
        if extra or unknown:
            return DECLINED
        if not isinstance(block, int) or not block or not (timeout is None or is_duration(timeout, LONGEST_SLEEP)):
            return DECLINED
        if plain_acquire(semlock, False):
            return True
        if not helpers.can_help():
            return DECLINED
        try:
            with shield() if semlock is getattr(_local, "shielded", None) else nullcontext():
                return bool(permits.acquire_any([semlock], timeout))
        except permits.NoWatcher:
            return DECLINED

    return acquire


@contextmanager
def shielding(lock: Any) -> Iterator[None]:
    """Inside this block, waiting for that one lock is not a cancellation point."""
    outer, _local.shielded = getattr(_local, "shielded", None), lock._semlock
    try:
        yield
    finally:
        _local.shielded = outer


def replace(owner: type, name: str, replacement: Callable[..., Any]) -> None:
    """Green threads that call the method call `replacement(method, self, ...)`."""
    plain = getattr(owner, name)

    @functools.wraps(plain)
    def method(*args: Any, **keywords: Any) -> Any:
        return replacement(plain, *args, **keywords) if is_green() else plain(*args, **keywords)

    setattr(owner, name, method)


def shielded(plain: Callable[..., Any], /, *args: Any, **keywords: Any) -> Any:
    with shield():
        return plain(*args, **keywords)


def wait(plain: Callable[..., Any], /, self: Any, timeout: Any = None) -> Any:
    """`Condition.wait`. A notifier counts out a permit for each sleeper, and holds the lock until that many have woken.

    If a cancelled sleeper just reported that it had woken, it could use up a notification. So it waits for a permit or
    for the lock. A permit means that it was notified after all; the lock means that no notifier is counting on it.
    """
    lock, wake_ups = self._lock._semlock, self._wait_semaphore._semlock
    if not lock._is_mine():
        return plain(self, timeout)
    depth, acquired = lock._count(), []
    self._sleeping_count.release()
    for _ in range(depth):
        self._lock.release()
    try:
        return wake_ups.acquire(True, timeout)
    except Cancelled as cancelled:
        with shield():
            acquired = acquire_either(lock, wake_ups)
        if wake_ups not in acquired:
            raise
        permits.postpone(cancelled)
        return True
    finally:
        with shield():
            self._woken_count.release()
            for _ in range(depth - (lock in acquired)):
                self._lock.acquire()


def acquire_either(lock: Any, wake_ups: Any) -> list[Any]:
    try:
        return [lock] if lock.acquire(False) else permits.acquire_any([lock, wake_ups], None)
    except permits.NoWatcher:
        return []


def hook(module: Any) -> None:
    semlock = module._multiprocessing.SemLock
    if not _semaphores.configure(semlock):
        message = "treadle.patch() does not know this system's semaphores, so multiprocessing's will block a carrier"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
        return
    replace(module.Condition, "wait", wait)
    replace(module.Condition, "notify", shielded)
    for name in ("set", "clear", "is_set"):
        replace(module.Event, name, shielded)
    for name in ("abort", "reset"):
        replace(module.Barrier, name, shielded)
    acquire = parking(original(semlock.acquire))
    divert(semlock.acquire, acquire)
    divert(semlock.__enter__, acquire)


def install() -> None:
    when_imported("multiprocessing.synchronize", hook)
