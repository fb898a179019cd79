"""`queue.SimpleQueue`, which waits on a lock of its own in C.

`put` is documented as safe in finalizers and signal handlers, so nothing here takes a lock.
"""

import weakref
from collections import deque
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from ...runtime.sched.waiting import checkpoint
from ...sync import Semaphore
from .diversion import DECLINED, LONGEST_SLEEP, Deadline, divert, divert_everywhere, is_duration, original

_get_nowait, _put, _empty = original(SimpleQueue.get_nowait), original(SimpleQueue.put), original(SimpleQueue.empty)

_sleepers: dict[int, deque[Semaphore]] = {}  # by the id of each live queue that a green thread has waited on


def sleepers_of(queue: SimpleQueue[Any]) -> deque[Semaphore]:
    if id(queue) not in _sleepers:
        _sleepers.setdefault(id(queue), deque())
        weakref.finalize(queue, _sleepers.pop, id(queue), None).atexit = False
    return _sleepers[id(queue)]


def wake_one(queue: SimpleQueue[Any]) -> None:
    if sleepers := _sleepers.get(id(queue)):
        with suppress(IndexError):
            sleepers.popleft().release()


def sleep_while_empty(queue: SimpleQueue[Any], timeout: float | None) -> None:
    sleepers, waker, woken = sleepers_of(queue), Semaphore(0), False
    try:
        sleepers.append(waker)
        woken = _empty(queue) and waker.acquire(timeout=timeout)
    finally:
        if not woken:
            leave(queue, sleepers, waker)


def leave(queue: SimpleQueue[Any], sleepers: deque[Semaphore], waker: Semaphore) -> None:
    """Stop waiting without having been woken. If a wake-up has come after all, pass it on to the next sleeper."""
    while True:
        try:
            return sleepers.remove(waker)
        except ValueError:
            return wake_one(queue)
        except (IndexError, RuntimeError):  # changed under us by a thread on another core
            continue


def get(queue: SimpleQueue[Any], /, block: Any = True, timeout: Any = None) -> Any:
    if not block or (timeout is not None and not is_duration(timeout, LONGEST_SLEEP)):
        return DECLINED
    checkpoint()
    deadline = Deadline(timeout)
    while True:
        try:
            return _get_nowait(queue)
        except Empty:
            if deadline.passed:
                raise
        sleep_while_empty(queue, deadline.left)


def put(queue: SimpleQueue[Any], /, item: Any, block: Any = True, timeout: Any = None) -> None:
    _put(queue, item)
    wake_one(queue)


def put_nowait(queue: SimpleQueue[Any], /, item: Any) -> None:
    put(queue, item)


def install() -> None:
    divert(SimpleQueue.get, get)
    divert_everywhere(SimpleQueue.put, put)
    divert_everywhere(SimpleQueue.put_nowait, put_nowait)
