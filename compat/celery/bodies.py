"""Marks where a job may be interrupted: in the task's own function, but not where that uses what all tasks share.

Celery has no hook between the end of that function and the storing of its result, so the function itself is wrapped.
Outside a job, each wrapper only calls what it wraps.
"""

import functools
import logging
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from celery.app import trace

from ...runtime.errors import Cancelled
from ...runtime.threads.scopes import shield
from .job import running

Function = Callable[..., Any]

MARK = "_has_treadle_body"


def mark_body(task: Any, hostname: str | None) -> None:
    """The first call for a task builds its tracer again, since a tracer keeps the function that it calls."""
    if MARK in vars(task):
        return
    setattr(task, MARK, True)
    if trace.task_has_custom(task, "__call__"):
        kind: Any = type(task)
        kind.__call__ = _as_body(kind.__call__, lambda args: args[0])
    else:
        task.run = _as_body(task.run, lambda args: task)
    task.update_state = _uninterrupted(task.update_state, stores_state=True)
    task.send_event = _uninterrupted(task.send_event)
    task.__trace__ = trace.build_tracer(task.name, task, task.app.loader, hostname, app=task.app)


def protect_shared_state(app: Any) -> None:
    """An exception in the wrong place would leave a handler locked, or half a message on a pooled connection.

    It could also keep a connection from going back to its pool. Once all are lost, no task can send another.
    """
    _protect_logging()
    if app is not None:
        app.send_task = _uninterrupted(app.send_task)
        app.control.broadcast = _uninterrupted(app.control.broadcast)
        app.producer_or_acquire = _lending(app.producer_or_acquire)
        app.connection_or_acquire = _lending(app.connection_or_acquire)
        app.loader.on_task_init = _before_started(app.loader.on_task_init)


@functools.cache
def _protect_logging() -> None:
    logging.Handler.handle = _uninterrupted(logging.Handler.handle)  # type: ignore[method-assign]
    # Making a record has `except Exception` clauses, which would swallow a soft limit.
    logging.Logger.makeRecord = _uninterrupted(logging.Logger.makeRecord)  # type: ignore[method-assign]


def _as_body(plain: Function, task_of: Callable[[tuple[Any, ...]], Any]) -> Function:
    @functools.wraps(plain)
    def body(*args: Any, **kwargs: Any) -> Any:
        job = running.job
        if job is None or not job.awaits_body_of(task_of(args)):
            return plain(*args, **kwargs)
        return job.run_body(functools.partial(plain, *args, **kwargs))

    return body


def _uninterrupted(plain: Function, stores_state: bool = False) -> Function:
    @functools.wraps(plain)
    def uninterrupted(*args: Any, **kwargs: Any) -> Any:
        job = running.job
        if job is None:
            return plain(*args, **kwargs)
        with shield():
            result = job.storing(functools.partial(plain, *args, **kwargs)) if stores_state else plain(*args, **kwargs)
        job.raise_thrown()  # a body that does little else would seldom be caught outside the shield
        return result

    return uninterrupted


def _before_started(plain: Function) -> Function:
    """The tracer calls this between `task_prerun` and the storing of STARTED."""

    @functools.wraps(plain)
    def on_task_init(task_id: str, task: Any) -> None:
        plain(task_id, task)
        job = running.job
        if job is not None and job.awaits_body_of(task) and not job.begin_storing():
            raise Cancelled

    return on_task_init


def _lending(plain: Function) -> Function:
    @functools.wraps(plain)
    def lend(*args: Any, **kwargs: Any) -> Any:
        manager = plain(*args, **kwargs)
        return manager if running.job is None else _Loan(manager)

    return lend


class _Loan:
    """Shields the entry to a `with` block and the exit from it. The block is the task's own, and may be long."""

    def __init__(self, manager: AbstractContextManager[Any]) -> None:
        self._manager = manager

    def __enter__(self) -> Any:
        with shield():
            return self._manager.__enter__()

    def __exit__(self, *error: Any) -> bool | None:
        with shield():
            return self._manager.__exit__(*error)
