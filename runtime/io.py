"""Waiting for descriptors.

A thread that has a carrier waits through the poller. Any other, and every thread where there is no epoll, waits through
the relay. Either way it sleeps in the queues of the descriptor's watch, which is how `closing` finds it.
"""

from __future__ import annotations

import errno
import math
import operator
import os
import weakref
from collections.abc import Callable, Iterable
from typing import Any, Protocol, TypeVar

from ..carrier import directions, guard, sockets, syscalls, windows
from ..carrier.epoll import EPOLL
from . import cancellation, preemption, registry, relay, scheduler, waiting, waitqueue
from .poller import POLLER, Watch
from .pool import POOL
from .task import Task, Waiter

NEVER = math.inf
CLOSE_PATIENCE = 0.1  # for a system call on the descriptor to have begun in the kernel


class HasFileno(Protocol):
    def fileno(self) -> int: ...


File = int | HasFileno
F = TypeVar("F", bound=File)


def wait_readable(fd: File, timeout: float | None = None) -> None:
    """Wait until a read would not block. Raises TimeoutError, or OSError (EBADF) if the descriptor is closed."""
    deadline = waiting.deadline_in(timeout)
    until_ready(watch_of(fd), directions.READ, "readable", deadline)


def wait_writable(fd: File, timeout: float | None = None) -> None:
    """Wait until a write would not block. Raises as `wait_readable` does."""
    deadline = waiting.deadline_in(timeout)
    until_ready(watch_of(fd), directions.WRITE, "writable", deadline)


def wait_fds(readable: Iterable[F], writable: Iterable[F], timeout: float | None = None) -> tuple[list[F], list[F]]:
    """Wait until any is ready, and return those of each group that are. Raises as `wait_readable` does."""
    deadline = waiting.deadline_in(timeout)
    readers, writers = _listed(readable, "readable"), _listed(writable, "writable")
    if not readers and not writers and deadline == NEVER:
        raise ValueError("readable and writable are both empty, so this would wait for ever")
    wishes = [(watch_of(file), directions.READ) for file in readers]
    wishes += [(watch_of(file), directions.WRITE) for file in writers]
    cancellation.check(registry.current())
    while True:
        ready = [_is_ready(watch, direction) for watch, direction in wishes]
        if any(ready):
            return _chosen(readers, ready), _chosen(writers, ready[len(readers) :])
        sleep_on(wishes, "fds", deadline)


def wait_again(owner: Any, fd: int, writing: bool, timeout: float | None = None) -> None:
    """Wait until it is worth repeating a call that has just failed with EAGAIN. This seldom makes a system call.

    `owner` is the socket. It holds `fd` open for as long as its `fileno()` returns that, and calls `closing` after.
    """
    deadline = waiting.deadline_in(timeout)
    direction = directions.WRITE if writing else directions.READ
    reason = "write" if writing else "read"
    task = registry.current()
    guard.lock()
    watch: Any = POLLER.find(fd)
    known = None if watch is None else watch.owner
    guard.unlock()
    if known is None or known() is not owner:
        watch = watch_of(fd)
        _claim(watch, owner)
    side = watch.side(direction)
    guard.lock()
    if side.informed != task.number or task.carrier is None:
        guard.unlock()
        sleep_on([(watch, direction)], reason, deadline)
        return
    waitqueue.add(side.waiters, task.waiter, task)
    woken = _block(task, reason, watch, deadline)
    check_open(watch)
    if not woken:
        raise TimeoutError("timed out")


def closing(fd: int) -> None:
    """Call this just before closing a descriptor. Whoever waits for it, or is about to, gets OSError (EBADF)."""
    if 0 <= fd < len(POLLER.watches):
        guard.lock()
        watch = POLLER.find(fd)
        guard.unlock()
        if watch is not None:
            _retire(watch)


# For the calls that are built on these


def number_of(file: Any) -> int:
    """Check an argument that is a descriptor, or has one."""
    is_number = hasattr(file, "__index__")
    if not is_number and not hasattr(file, "fileno"):
        raise TypeError(f"fd must be a file descriptor or have a fileno() method, not {type(file).__name__}")
    number = operator.index(file if is_number else file.fileno())
    if not 0 <= number < 2**31:
        raise ValueError(f"fd must be the descriptor of an open file, not {number}")
    if windows.WINDOWS:
        windows.check_unambiguous(file, number)
    return number


def watch_of(file: Any) -> Watch:
    """The watch for what the descriptor is now. If its last file was closed unannounced, that one's waiters fail."""
    fd = number_of(file)
    while True:
        guard.lock()
        watch = POLLER.find(fd)
        guard.unlock()
        try:
            identity = syscalls.identify(fd)
        except OSError:
            if watch is not None:
                _retire(watch)
            raise
        if watch is None:
            _enlist(Watch(fd, identity))
        elif _is_still(watch, identity):
            if not identity[2] and watch.owner is None and sockets.is_socket_object(file):
                _claim(watch, file)
            return watch
        else:
            _retire(watch)


def check_open(watch: Watch) -> int:
    if watch.closed:
        raise OSError(errno.EBADF, f"descriptor {watch.fd} was closed while this thread was using it")
    return 0


def until_ready(watch: Watch, direction: int, reason: str, deadline: float) -> None:
    cancellation.check(registry.current())
    while not _is_ready(watch, direction):
        sleep_on([(watch, direction)], reason, deadline)


def until_any(wishes: list[Any], reason: str, deadline: float, pause: float) -> None:
    """Sleep until it is worth looking again: a wish may have come true, or `pause` seconds have passed."""
    limit = guard.now() + pause
    try:
        sleep_on(wishes, reason, min(limit, deadline))
    except TimeoutError:
        if deadline <= limit:
            raise


def after_closing(fd: int) -> None:
    """Fail the threads that began to wait between `closing` and the close itself."""
    if 0 <= fd < len(POLLER.watches) and POLLER.watches[fd] is not None:
        try:
            watch_of(fd)
        except OSError:
            pass


def attempt(watch: Watch, call: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    """Return `call(fd, *args)`, a system call that does not wait. It never reaches a later file of the same number."""
    guard.lock()
    watch.busy += 1
    guard.unlock()
    try:
        check_open(watch)
        return call(watch.fd, *args)
    finally:
        guard.lock()
        watch.busy -= 1
        guard.unlock()


def report(watch: Watch, ready: int) -> None:
    """The relay has found the descriptor ready."""
    guard.lock()
    scheduler.report(watch, ready)
    preemption.unlock()


# Watches


def _enlist(watch: Watch) -> None:
    POLLER.make_room(watch.fd)
    guard.lock()
    if POLLER.watches[watch.fd] is None:
        POLLER.watches[watch.fd] = watch
    guard.unlock()


def _is_still(watch: Watch, identity: tuple[int, int, int]) -> bool:
    """Whether the descriptor is the file that it was. On Windows and macOS a socket has no inode: its object tells."""
    if watch.identity != identity:
        return False
    if identity[2] or watch.owner is None:
        return True
    owner = watch.owner()
    return owner is not None and owner.fileno() == watch.fd


def _claim(watch: Watch, owner: Any) -> None:
    if owner.fileno() != watch.fd:  # its `closing` may have come too early to find this watch
        raise OSError(errno.EBADF, os.strerror(errno.EBADF))
    try:
        reference = weakref.ref(owner)
    except TypeError:
        reference = None
    guard.lock()
    former = watch.owner
    watch.owner = reference
    watch.reading.informed = watch.writing.informed = 0
    guard.unlock()
    del former


def _retire(watch: Watch) -> None:
    guard.lock()
    if POLLER.find(watch.fd) is watch:
        POLLER.watches[watch.fd] = None
        if watch.armed:
            EPOLL.disarm(watch.fd)
    watch.closed = True
    scheduler.report(watch, directions.READ | directions.WRITE)
    watch.armed = watch.reading.informed = watch.writing.informed = 0
    guard.unlock()  # the woken threads wait their turn, so that the caller gets to close the descriptor
    if watch.relayed:
        relay.drop(watch)
    patience = guard.now() + CLOSE_PATIENCE if watch.busy else 0.0
    while watch.busy and guard.now() < patience:
        task = registry.current()
        guard.lock()
        waiting.block(task, "close", watch, guard.now() + 50e-6, False)


def _is_ready(watch: Watch, direction: int) -> bool:
    ready = syscalls.is_ready(watch.fd, direction)
    check_open(watch)
    return ready


def _listed(files: Any, name: str) -> list[Any]:
    if not hasattr(files, "__iter__"):
        raise TypeError(f"{name} must be a collection of descriptors, not {type(files).__name__}")
    return list(files)


def _chosen(files: list[Any], ready: list[bool]) -> list[Any]:
    return [files[index] for index in range(len(files)) if ready[index]]


# Sleeping. A wish is a watch and a direction.


def sleep_on(wishes: list[Any], reason: str, deadline: float) -> None:
    """Sleep until one of the wishes may have come true. Raises if the time is up or a descriptor has been closed."""
    task = registry.current()
    if deadline <= guard.now():
        cancellation.check(task)
        raise TimeoutError("timed out")
    waiters = [Waiter() for _ in wishes]
    target = wishes[0][0] if len(wishes) == 1 else [wish[0] for wish in wishes] or None
    guard.lock()
    if task.carrier is not None and not task.abandoned and _arm(wishes, task):
        woken = _block_on_all(task, wishes, waiters, reason, target, deadline)
    else:
        guard.unlock()
        woken = _sleep_relayed(task, wishes, waiters, reason, target, deadline)
    for watch, _ in wishes:
        if not watch.closed and not _is_still(watch, syscalls.identify(watch.fd)):
            _retire(watch)
        check_open(watch)
    if not woken:
        raise TimeoutError("timed out")


def _arm(wishes: list[Any], task: Task) -> bool:
    """Returns False if epoll cannot serve them all. Guard held."""
    if not EPOLL.open():
        return False
    for watch, direction in wishes:
        if watch.closed or POLLER.arm(watch, watch.side(direction), task):
            return False
    return True


def _sleep_relayed(
    task: Task, wishes: list[Any], waiters: list[Waiter], reason: str, target: object, deadline: float
) -> bool:
    news = _news(wishes)
    for watch, _ in wishes:
        watch.relayed = True
        check_open(watch)
    limit = deadline if relay.ask(wishes, report) else min(deadline, guard.now() + relay.RETRY)
    guard.lock()
    if _news(wishes) != news:
        guard.unlock()
        return True
    return _block_on_all(task, wishes, waiters, reason, target, limit) or limit < deadline


def _news(wishes: list[Any]) -> int:
    total = 0
    for watch, _ in wishes:
        total += watch.news
    return total


def _block_on_all(
    task: Task, wishes: list[Any], waiters: list[Waiter], reason: str, target: object, deadline: float
) -> bool:
    """The guard is held, and free on return."""
    for index in range(len(wishes)):
        watch, direction = wishes[index]
        waiter = waiters[index]
        waiter.sibling = task.waiter.sibling
        task.waiter.sibling = waiter
        waitqueue.add(watch.side(direction).waiters, waiter, task)
    try:
        return _block(task, reason, target, deadline)
    finally:
        guard.lock()
        task.waiter.sibling = None
        guard.unlock()


def _block(task: Task, reason: str, target: object, deadline: float) -> bool:
    task.awaits_io = True
    POLLER.waiting += 1
    if POOL.listener is None:
        POOL.rouse_monitor()
    return waiting.block(task, reason, target, deadline, True)
