"""Cancellation: what is pending for a task, and raising it.

Three things can be pending: calls of `cancel`, an exception thrown from outside (Ctrl-C), and a scope whose deadline
has passed. A shield holds back everything that lies outside it. Each is raised once.
"""

from __future__ import annotations

from ...carrier.base import guard
from ..core import codes
from ..core.codes import NEVER
from ..core.reasons import Reason
from ..core.task import Scope, Task
from ..errors import Cancelled
from . import scheduler


def is_pending(task: Task) -> bool:
    if (task.cancels or task.thrown is not None) and not task.shielded:
        return True
    return task.deadline != NEVER and task.deadline <= guard.now()


def is_thrown(task: Task) -> bool:
    return task.thrown is not None and not task.shielded


def is_urgent(task: Task) -> bool:
    """Whether something is to be raised between two bytecodes, without waiting for a cancellation point."""
    return task.async_error is not None or is_thrown(task) or (task.anywhere and not task.mask and is_pending(task))


def raise_urgent(task: Task) -> int:
    """The task is between two bytecodes."""
    raise_asynchronous(task)
    return check(task) if is_urgent(task) else 0


def raise_asynchronous(task: Task) -> int:
    """Raise what PyThreadState_SetAsyncExc has sent, if anything. It heeds no shield, as on an OS thread.

    CPython looks for one as a C call returns, but not as a Python function does. So a wait that is written in Python,
    and stands in for one in C, ends with this. Otherwise the exception would land in the clean-up that follows it.
    """
    if task.async_error is not None:
        guard.lock()
        error = task.async_error
        task.async_error = None
        guard.unlock()
        if error is not None:
            raise error
    return 0


def check(task: Task) -> int:
    """A cancellation point. The guard is free."""
    if is_pending(task):
        raise _take(task)
    return 0


def poke(task: Task) -> None:
    """Something may have become pending: end the task's wait, or interrupt it, if it should be."""
    assert guard.is_held()
    if task.state == codes.SLEEPING:
        if is_pending(task) if task.cancellable else (is_thrown(task) and task.reason == Reason.LOCK):
            scheduler.wake(task, False, False)
    elif task.state == codes.ACTIVE and task.carrier is not None and is_urgent(task):
        scheduler.interrupt(task.carrier)


def summarise(task: Task) -> None:
    """Work out what the task's chain of scopes means for it. The task itself may have the guard only shared."""
    assert guard.is_held_or_shared()
    task.deadline = NEVER
    task.anywhere = task.shielded = False
    scope = task.scope
    while scope is not None and not scope.shields:
        task.deadline = min(task.deadline, scope.deadline)
        task.anywhere = task.anywhere or scope.anywhere
        scope = scope.outer
    task.shielded = scope is not None


def _take(task: Task) -> BaseException:
    """Consume the outermost pending cause. Scopes inside it that have expired too go with it."""
    cancelled = Cancelled()
    expired: Scope | None = None
    now = guard.now()
    guard.lock()
    scope = task.scope
    while scope is not None and not scope.shields:
        if scope.deadline <= now:
            scope.deadline = NEVER
            expired = scope
        scope = scope.outer
    summarise(task)
    thrown = None if task.shielded else task.thrown
    if thrown is not None:
        task.thrown = None
    elif task.cancels and not task.shielded:
        task.cancels -= 1
        expired = None
    guard.unlock()
    if thrown is not None:
        return thrown
    if expired is not None:
        cancelled._scope = expired
    return cancelled
