"""The watch of each descriptor, and what becomes of it when the descriptor is closed or replaced.

A number may come to mean another file at any time. A watch stands for one open file, so a call that holds it never
reaches a later file of the same number.
"""

from __future__ import annotations

import errno
import operator
import os
import weakref
from collections.abc import Callable
from typing import Any

from ...carrier.base import guard
from ...carrier.system import directions, sockets, syscalls, windows
from ...carrier.system.epoll import EPOLL
from ..core.poller import POLLER, Interest, Watch
from ..core.reasons import Reason
from ..sched import io_dispatch, preemption, registry, sharing, waiting
from . import selector_thread

CLOSE_PATIENCE = 0.1  # for a system call on the descriptor to have begun in the kernel


# Finding a watch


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


def _enter_to_read() -> None:
    """Share or lock the guard, so as to read which watch a descriptor has, and whose it is."""
    if not (guard.SHARES and sharing.enter(guard.running())):
        guard.lock()


def watch_of(file: Any) -> Watch:
    """The watch for what the descriptor is now. If its last file was closed unannounced, that one's waiters fail."""
    fd = number_of(file)
    while True:
        _enter_to_read()
        watch = POLLER.find(fd)
        known = None if watch is None else watch._identity
        guard.unlock()
        try:
            identity = syscalls.identify(fd)
        except OSError:
            if watch is not None and watch.fd == fd:
                _retire(watch)
            raise
        if watch is None:
            _enlist(Watch(fd, identity))
        elif _was_replaced(watch, fd, known):
            continue
        elif _is_still(watch, identity):
            if not identity[2] and watch.owner is None and sockets.is_socket_object(file):
                claim(watch, file)
            return watch
        else:
            _retire(watch)


def identity_of(watch: Watch) -> tuple[int, int, int]:
    """The file's kind, device and inode."""
    _enter_to_read()
    identity = watch._identity
    guard.unlock()
    return identity


def _enlist(watch: Watch) -> None:
    POLLER.make_room(watch.fd)
    guard.lock()
    if POLLER.watches[watch.fd] is None:
        POLLER.watches[watch.fd] = watch
    guard.unlock()


def _was_replaced(watch: Watch, fd: int, identity: object) -> bool:
    """Whether `replace` has come since the watch had this number and identity, so that a later look means nothing."""
    _enter_to_read()
    replaced = watch.fd != fd or watch._identity is not identity
    guard.unlock()
    return replaced


def _is_still(watch: Watch, identity: tuple[int, int, int]) -> bool:
    """Whether the descriptor is the file that it was. On Windows and macOS a socket has no inode: its object tells."""
    _enter_to_read()
    known = watch._identity
    reference = watch.owner
    guard.unlock()
    if known != identity:
        return False
    if identity[2] or reference is None:
        return True
    owner = reference()
    return owner is not None and owner.fileno() == watch.fd


def claim(watch: Watch, owner: Any) -> None:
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


# Using one


def _enter(watch: Watch) -> None:
    """Share or lock the guard, so as to change only this watch."""
    if not (guard.SHARES and sharing.enter_with(guard.running(), watch.reading.waiters)):
        guard.lock()


def hold(interests: list[Interest]) -> None:
    """Become a user of every watch. One that has been displaced gives way to the new one for its number."""
    if len(interests) == 1:
        _enter(interests[0][0])
    else:
        guard.lock()
    while (index := _first_displaced(interests)) >= 0:
        guard.unlock()
        watch, direction = interests[index]
        interests[index] = (watch_of(watch.displaced_from), direction)
        del watch
        guard.lock()
    for index in range(len(interests)):
        watch = interests[index][0]
        watch.users += 1
    guard.unlock()


def _first_displaced(interests: list[Interest]) -> int:
    for index in range(len(interests)):
        watch = interests[index][0]
        if watch.displaced_from >= 0:
            return index
    return -1


def release(watch: Watch) -> None:
    """A call has finished with the watch."""
    _enter(watch)
    watch.users -= 1
    is_last = watch.displaced_from >= 0 and not watch.users and not watch.closed
    guard.unlock()
    if is_last:
        _retire(watch)
        syscalls.close(watch.fd)


def check_open(watch: Watch) -> int:
    if watch.closed:
        raise OSError(errno.EBADF, f"descriptor {watch.fd} was closed while this thread was using it")
    return 0


def check_still_open(watch: Watch) -> None:
    """Like `check_open`, and also finds a close that was not announced."""
    fd, identity = watch.fd, identity_of(watch)
    if not watch.closed and not _is_still(watch, syscalls.identify(fd)) and not _was_replaced(watch, fd, identity):
        _retire(watch)
    check_open(watch)


def is_ready(watch: Watch, direction: int) -> bool:
    ready = syscalls.is_ready(watch.fd, direction)
    check_open(watch)
    return ready


def attempt(watch: Watch, call: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    """Return `call(fd, *args)`, a system call that does not wait. It never reaches a later file of the same number."""
    _enter(watch)
    watch.busy += 1
    guard.unlock()
    try:
        check_open(watch)
        return call(watch.fd, *args)
    finally:
        _enter(watch)
        watch.busy -= 1
        guard.unlock()


def report(watch: Watch, ready: int) -> None:
    """The selector thread has found the descriptor ready."""
    guard.lock()
    io_dispatch.report(watch, ready)
    preemption.unlock()


# Closing, replacing and shutting down


def closing(fd: int) -> None:
    """Call this just before closing a descriptor. Whoever waits for it, or is about to, gets OSError (EBADF)."""
    watch = _known_watch(fd)
    if watch is not None:
        _retire(watch)


def after_closing(fd: int) -> None:
    """Fail the threads that began to wait between `closing` and the close itself."""
    if _known_watch(fd) is not None:
        try:
            watch_of(fd)
        except OSError:
            pass


def _known_watch(fd: int) -> Watch | None:
    if not 0 <= fd < POLLER.room:
        return None
    guard.lock()
    watch = POLLER.find(fd)
    guard.unlock()
    return watch


def replace(source: int, fd: int, spare: int, inheritable: bool, watch: Watch, former: object) -> bool:
    """`dup2`. The calls that are waiting for `fd` go on with the file that they began on, as the kernel's would.

    They use `spare` for that, a duplicate of `fd` that this takes over. `watch` and `former` are the watch of `fd` and
    its identity from before that was made. If another `dup2` or a close has come since, this only returns False.
    """
    try:
        closing(spare)  # the number's last file may have gone unannounced
        POLLER.make_room(spare)
        identity = syscalls.identify(source)
        _lock_when_idle(watch)
        if POLLER.find(fd) is not watch or watch._identity is not former:
            guard.unlock()
            return False
        owner = watch.owner
        if watch.armed:
            EPOLL.disarm(fd)
        watch.armed = 0
        io_dispatch.report(watch, directions.READ | directions.WRITE)
        error = syscalls.replace(source, fd, inheritable)
        if not error:
            if watch.users:
                POLLER.watches[fd] = None
                POLLER.watches[spare] = watch
                watch.fd = spare
                watch.displaced_from = fd if watch.displaced_from < 0 else watch.displaced_from
                spare = -1
            else:
                watch._identity = identity
                watch.owner = None  # so that its next wait looks at what the descriptor is by then
        guard.unlock()
        del owner
    finally:
        if spare >= 0:
            syscalls.close(spare)
    if error:
        raise OSError(error, os.strerror(error))
    return True


def stopped_sending(fd: int) -> None:
    """Call this after `shutdown`. The kernel sends no event to a Unix socket's writers, and they must try again."""
    guard.lock()
    watch = POLLER.find(fd)
    if watch is not None:
        io_dispatch.report(watch, directions.WRITE)
    guard.unlock()


def watched_in(low: int, high: int) -> range:
    """The part of this range of numbers in which there may be a watch."""
    return range(low, min(high, POLLER.room))


def own_descriptors() -> list[int]:
    """Those that Treadle has opened in order to wait."""
    return ([EPOLL.fd, EPOLL.waker] if EPOLL.is_open else []) + selector_thread.own_descriptors()


def _retire(watch: Watch) -> None:
    guard.lock()
    if POLLER.find(watch.fd) is watch:
        POLLER.watches[watch.fd] = None
        if watch.armed:
            EPOLL.disarm(watch.fd)
    watch.closed = True
    io_dispatch.report(watch, directions.READ | directions.WRITE)
    watch.armed = watch.reading.informed = watch.writing.informed = 0
    guard.unlock()  # the woken threads wait their turn, so that the caller gets to close the descriptor
    if watch.in_selector:
        selector_thread.drop(watch)
    if watch.busy:
        _lock_when_idle(watch)
        guard.unlock()


def _lock_when_idle(watch: Watch) -> None:
    """Take the guard when no system call is about to use the descriptor."""
    patience = guard.now() + CLOSE_PATIENCE
    guard.lock()
    while watch.busy and guard.now() < patience:
        guard.unlock()
        task = registry.current()  # only now, since it makes a record for an OS thread that has none
        guard.lock()
        waiting.block(task, Reason.CLOSE, watch, guard.now() + 50e-6, False)
        guard.lock()
