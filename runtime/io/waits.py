"""Waiting for descriptors.

A thread that has a carrier waits through the poller. Any other, and every thread where there is no epoll, waits through
the selector thread. Either way it sleeps in the queues of the descriptor's watch, which is how a close finds it.

A call tries, sleeps and tries again. Only a try decides anything: a wake-up is a hint, and a time-out is raised only
after a try that began when the time was up.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Protocol, Self, TypeVar

from ...carrier.base import guard
from ...carrier.system import directions
from ...carrier.system.epoll import EPOLL
from ..core import deadlines, waitqueue
from ..core.codes import NEVER
from ..core.poller import POLLER, Interest, Side, Watch
from ..core.pool import POOL
from ..core.reasons import Reason
from ..core.task import Task, Waiter
from ..sched import cancellation, io_dispatch, registry, scheduler, sharing, waiting
from . import selector_thread, watches
from .watches import report  # by name: compiled, `watches.report` can be called but not passed

FIRST_NAP, LONGEST_NAP = 0.0005, 0.05
UNSEEN = -1  # in place of a count of news, before a call's first sleep


class HasFileno(Protocol):
    def fileno(self) -> int: ...


File = int | HasFileno
F = TypeVar("F", bound=File)


def wait_readable(fd: File, timeout: float | None = None) -> None:
    """Wait until a read would not block. That includes the end of the file, and an error.

    Args:
        fd: A file descriptor, or an object with a `fileno()` method.
        timeout: The most seconds to wait, or None for no limit.

    Raises:
        TimeoutError: The time ran out.
        OSError: The descriptor is not open, or was closed during the wait (EBADF).
        ValueError: The descriptor is negative, as a closed socket's is.
        Cancelled: The thread was cancelled.
    """
    deadline = deadlines.deadline_in(timeout)
    until_ready(watches.watch_of(fd), directions.READ, Reason.READABLE, deadline)


def wait_writable(fd: File, timeout: float | None = None) -> None:
    """Wait until a write would not block.

    Args:
        fd: A file descriptor, or an object with a `fileno()` method.
        timeout: The most seconds to wait, or None for no limit.

    Raises:
        TimeoutError: The time ran out.
        OSError: The descriptor is not open, or was closed during the wait (EBADF).
        ValueError: The descriptor is negative, as a closed socket's is.
        Cancelled: The thread was cancelled.
    """
    deadline = deadlines.deadline_in(timeout)
    until_ready(watches.watch_of(fd), directions.WRITE, Reason.WRITABLE, deadline)


def wait_fds(readable: Iterable[F], writable: Iterable[F], timeout: float | None = None) -> tuple[list[F], list[F]]:
    """Wait until any of several descriptors is ready, as `select.select` does.

    Args:
        readable: Descriptors, or objects with a `fileno()` method, that the caller wants to read.
        writable: Those that it wants to write.
        timeout: The most seconds to wait, or None for no limit.

    Returns:
        The members of `readable` that are ready, and those of `writable`. At least one list is not empty.

    Raises:
        TimeoutError: The time ran out.
        OSError: A descriptor is not open, or was closed during the wait (EBADF).
        ValueError: A descriptor is negative, or there is none and no time-out, so that the wait could never end.
        Cancelled: The thread was cancelled.
    """
    deadline = deadlines.deadline_in(timeout)
    readers, writers = _listed(readable, "readable"), _listed(writable, "writable")
    if not readers and not writers and deadline == NEVER:
        raise ValueError("readable and writable are both empty, so this would wait for ever")
    interests = [(watches.watch_of(file), directions.READ) for file in readers]
    interests += [(watches.watch_of(file), directions.WRITE) for file in writers]
    cancellation.check(registry.current())
    with Wait(interests, Reason.FDS, deadline) as wait:
        while True:
            ready = [watches.is_ready(watch, direction) for watch, direction in interests]
            if any(ready):
                return _chosen(readers, ready), _chosen(writers, ready[len(readers) :])
            wait.sleep()


def wait_again(owner: Any, fd: int, writing: bool, timeout: float | None = None, seen: int = UNSEEN) -> Any:
    """Wait until it is worth repeating a call that has just failed with EAGAIN. This seldom makes a system call.

    `owner` is the socket. It holds `fd` open for as long as its `fileno()` returns that, and calls `watches.closing`
    after. Returns what to pass as `seen` if the call must wait again, or None if the time is up. If `dup2` has
    displaced the file, it returns the watch instead: the call goes on with that one's descriptor, and then releases it.
    """
    return _wait_on_socket(owner, fd, writing, deadlines.deadline_in(timeout), seen, True)


def wait_for_news(owner: Any, fd: int, writing: bool, timeout: float, seen: int) -> Any:
    """`wait_again` for a call that has made no try, since the last one emptied the socket after the news `seen`.

    It returns UNSEEN at once unless it is sure that nothing has been reported since.
    """
    return _wait_on_socket(owner, fd, writing, deadlines.deadline_in(timeout), seen, False)


def _wait_on_socket(owner: Any, fd: int, writing: bool, deadline: float, seen: int, has_tried: bool) -> Any:
    direction = directions.WRITE if writing else directions.READ
    reason = Reason.WRITE if writing else Reason.READ
    task = registry.current()
    if not (guard.SHARES and sharing.enter(task)):
        guard.lock()
    watch = POLLER.find(fd)
    known = None if watch is None else watch.owner
    guard.unlock()
    if guard.SHARES:
        io_dispatch.read_inbox(task)
    if watch is None or known is None or known() is not owner:
        watch = watches.watch_of(fd)
        watches.claim(watch, owner)
    side = watch.side(direction)
    _enter_to_wait(task, watch, side)
    if watch.fd != fd:  # displaced just now, so the next try is at the new file
        guard.unlock()
        return UNSEEN
    is_informed = side.informed == task.number and task.carrier is not None
    if not has_tried and (not is_informed or watch.news != seen or watch.is_unusual):
        guard.unlock()
        return UNSEEN
    watch.users += 1
    try:
        if is_informed:
            _queue_up(task, task.waiter, watch, side)
            woken = _block(task, reason, watch, deadline)
            watches.check_open(watch)
        else:
            guard.unlock()
            woken = _sleep([(watch, direction)], reason, watch, deadline, seen)
    except BaseException:
        watches.release(watch)
        raise
    if watch.fd != fd:
        return watch
    watches.release(watch)
    return watch.news if woken else None


# For the calls that are built on these


class Wait:
    """The sleeps between one call's tries. Enter it before the first try."""

    def __init__(self, interests: list[Interest], reason: Reason, deadline: float = NEVER) -> None:
        self.interests = interests
        self.reason = reason
        self.seen = UNSEEN
        self.pause = FIRST_NAP
        self.deadline = deadline
        self.overdue = deadline <= guard.now()  # so the next try is the last

    def __enter__(self) -> Self:
        watches.hold(self.interests)
        return self

    def __exit__(self, kind: object, error: object, traceback: object, /) -> None:
        for watch, _ in self.interests:
            watches.release(watch)

    @property
    def watch(self) -> Watch:
        """That of the first interest. Entering may change it, if `dup2` has come since the interest was made."""
        return self.interests[0][0]

    def allow(self, seconds: float) -> None:
        """Move the deadline to so long from now."""
        self.deadline = guard.now() + seconds
        self.overdue = seconds <= 0

    def note_progress(self) -> None:
        """A try has moved some data, so the descriptor's being ready is no longer a sign that waiting is futile."""
        self.seen = UNSEEN

    def sleep(self, longest: float = NEVER) -> None:
        """Until an interest may have come true. Raises if the last try has been made, or a descriptor has been closed.

        Only a change counts, so a descriptor that is ready and yet of no use to the call does not make it spin.
        """
        self._sleep_on(self.interests, longest)
        self.seen = _news(self.interests)
        self.pause = FIRST_NAP

    def nap(self) -> None:
        """Like `sleep`, where no event will tell: it returns after a pause that grows."""
        self._sleep_on([], self.pause)
        self.pause = min(2 * self.pause, LONGEST_NAP)
        for watch, _ in self.interests:
            watches.check_still_open(watch)

    def linger(self) -> None:
        """A moment's pause, for a call that found its file ready and yet could not try. Nothing cuts it short."""
        task, watch, until = registry.current(), self.watch, guard.now() + FIRST_NAP
        guard.lock()
        waiting.block(task, self.reason, watch, until, False)

    def _sleep_on(self, interests: list[Interest], longest: float) -> None:
        if self.overdue:
            cancellation.check(registry.current())
            raise TimeoutError("timed out")
        target = (
            self.interests[0][0] if len(self.interests) == 1 else [interest[0] for interest in self.interests] or None
        )
        _sleep(interests, self.reason, target, min(self.deadline, guard.now() + longest), self.seen)
        self.overdue = self.deadline <= guard.now()


def until_ready(watch: Watch, direction: int, reason: Reason, deadline: float) -> None:
    cancellation.check(registry.current())
    with Wait([(watch, direction)], reason, deadline) as wait:
        while not watches.is_ready(wait.watch, direction):
            wait.sleep()


def until_any(interests: list[Interest], reason: Reason, deadline: float, pause: float) -> None:
    """Sleep until it is worth looking again: an interest may have come true, or `pause` seconds have passed.

    Raises TimeoutError if the deadline has passed already.
    """
    with Wait(interests, reason, deadline) as wait:
        wait.sleep(pause)


def _listed(files: Any, name: str) -> list[Any]:
    if not hasattr(files, "__iter__"):
        raise TypeError(f"{name} must be a collection of descriptors, not {type(files).__name__}")
    return list(files)


def _chosen(files: list[Any], ready: list[bool]) -> list[Any]:
    return [files[index] for index in range(len(files)) if ready[index]]


# Sleeping


def _sleep(interests: list[Interest], reason: Reason, target: object, deadline: float, seen: int) -> bool:
    """Returns False at the deadline. `seen` is the count of news from before the try that has just failed."""
    task = registry.current()
    if deadline <= guard.now():
        return False
    waiters = [task.waiter if index == 0 else Waiter() for index in range(len(interests))]
    if guard.SHARES and len(interests) == 1:
        watch, direction = interests[0]
        io_dispatch.read_inbox(task)
        _enter_to_wait(task, watch, watch.side(direction))
    else:
        guard.lock()
    polled = task.carrier is not None and not task.abandoned
    armed = polled and seen != UNSEEN and _are_armed(interests)
    if interests and armed and _news(interests) != seen:
        guard.unlock()
        woken = True
    elif not interests or armed or (polled and _arm(interests, task)):
        woken = _block_on_all(task, interests, waiters, reason, target, deadline)
    else:
        guard.unlock()
        woken = _sleep_by_selector(task, interests, waiters, reason, target, deadline, seen)
    for watch, _ in interests:
        watches.check_still_open(watch)
    return woken


def _enter_to_wait(task: Task, watch: Watch, side: Side) -> None:
    """Share or lock the guard."""
    if not (guard.SHARES and sharing.enter_with(task, watch.reading.waiters)):
        guard.lock()
    elif not (side is watch.reading or guard.latch(side.waiters)) or not EPOLL.is_open or not sharing.can_wait(task):
        guard.upgrade()


def _queue_up(task: Task, waiter: Waiter, watch: Watch, side: Side) -> None:
    if guard.SHARES:
        POLLER.set_home(watch.fd, 0 if task.carrier is None else task.carrier.slot)
        if task.level > POLLER.top_level:  # carriers that share the guard all write the same level
            POLLER.top_level = task.level
    waitqueue.add(side.waiters, waiter, task)


def _are_armed(interests: list[Interest]) -> bool:
    assert guard.is_held_or_shared()
    for watch, direction in interests:
        if not watch.armed & direction:
            return False
    return True


def _arm(interests: list[Interest], task: Task) -> bool:
    """Returns False if epoll cannot serve them all."""
    assert guard.is_held_or_shared()
    if not EPOLL.open():
        return False
    for watch, direction in interests:
        if watch.closed or POLLER.arm(watch, watch.side(direction), task):
            return False
    return True


def _sleep_by_selector(
    task: Task,
    interests: list[Interest],
    waiters: list[Waiter],
    reason: Reason,
    target: object,
    deadline: float,
    seen: int,
) -> bool:
    news = _news(interests)
    futile = False  # a selector reports states and not changes, so it would answer at once, as it did the last time
    for watch, direction in interests:
        watch.in_selector = True
        watches.check_open(watch)
        futile = futile or (seen != UNSEEN and watches.is_ready(watch, direction))
    if not futile and selector_thread.ask(interests, report):
        limit = deadline
    else:
        limit = min(deadline, guard.now() + selector_thread.RETRY)
    guard.lock()
    if _news(interests) != news:
        guard.unlock()
        return True
    return _block_on_all(task, interests, waiters, reason, target, limit) or limit < deadline


def _news(interests: list[Interest]) -> int:
    total = 0
    for watch, _ in interests:
        total += watch.news
    return total


def _block_on_all(
    task: Task, interests: list[Interest], waiters: list[Waiter], reason: Reason, target: object, deadline: float
) -> bool:
    """The guard is held or shared, and free on return. The first waiter is the task's own."""
    for index in range(len(interests)):
        watch, direction = interests[index]
        waiter = waiters[index]
        if index:
            waiter.sibling = task.waiter.sibling
            task.waiter.sibling = waiter
        _queue_up(task, waiter, watch, watch.side(direction))
    try:
        return _block(task, reason, target, deadline)
    finally:
        if len(interests) > 1:
            guard.lock()
            task.waiter.sibling = None
            guard.unlock()


def _block(task: Task, reason: Reason, target: object, deadline: float) -> bool:
    assert guard.is_held_or_shared()
    task.awaits_io = True
    scheduler.count_io_wait(1)
    if POOL.listener is None:
        POOL.rouse_monitor()
    return waiting.block(task, reason, target, deadline, True)
