"""What the engine calls: the life of a carrier, the life of a task, and the answer to an interrupt."""

from __future__ import annotations

import sys

from ...carrier.base import guard
from ...carrier.base.engine import Fiber, Host, OsThread
from ..core import codes
from ..core.codes import NEVER
from ..core.config import CONFIG
from ..core.pool import POOL
from ..core.slots import SLOTS
from ..core.task import Carrier, Task
from ..sched import affinity, cancellation, io_dispatch, preemption, scheduler, sharing, stealing, switching, waiting
from ..sched.registry import REGISTRY
from . import idling, interrupted
from .monitor import Monitor


class RuntimeHost(Host):
    """There is one, since carriers that a runtime left behind go on calling it."""

    def __init__(self) -> None:
        self.monitor: Monitor | None = None

    def watch(self) -> bool:
        assert self.monitor is not None
        return self.monitor.watch()

    def carry(self, os_thread: OsThread) -> None:
        assert isinstance(os_thread, Carrier)
        carrier = os_thread
        carrier.engine.adopt(carrier, carrier.current)
        if carrier.current is carrier.idle_task:
            _serve(carrier)
        else:
            _serve_bound(carrier, carrier.current)

    def begin(self, fiber: Fiber) -> Task:
        assert isinstance(fiber, Task)
        task = fiber
        _live(task)
        assert task.carrier is not None
        task.carrier.residents -= CONFIG.pins
        return switching.pick(task.carrier)

    def fibers(self) -> list[Task]:
        return REGISTRY.tasks()

    def has_one_carrier(self) -> bool:
        return POOL.directed

    def holds_up(self, os_thread: OsThread) -> bool:
        assert isinstance(os_thread, Carrier)
        return _holds_up(os_thread)

    def safe_point(self, os_thread: OsThread, may_raise: bool) -> bool:
        assert isinstance(os_thread, Carrier)
        carrier = os_thread
        task = carrier.current
        if task is carrier.idle_task or task.parked or task.inspecting:
            return False
        halts = POOL.halting and not interrupted.in_standard_library(task)
        guard.lock()
        carrier.outside_since = NEVER  # so it is not stuck in one call
        if halts:
            REGISTRY.set_stopped(task, True)
            task.mask = 0
        if POOL.due:
            switching.fire_timers()
        preemption.reconsider(task)
        assert task.carrier is not None  # which may be another by now
        if not cancellation.is_urgent(task) or interrupted.in_finalizer(task) or task.carrier.engine.is_collecting():
            return False
        if interrupted.in_own_code(task):
            return task.async_error is not None  # an OS thread would raise it as soon as the call returned
        if may_raise and not interrupted.would_skip_handlers(task):
            cancellation.raise_urgent(task)
        return True


def _has_local_tasks(carrier: Carrier) -> bool:
    return carrier.local_top != codes.IDLE_LEVEL


def _holds_up(carrier: Carrier) -> bool:
    return carrier.current is not carrier.idle_task and _has_local_tasks(carrier)


def _serve(carrier: Carrier) -> None:
    """Run tasks, and park when there are none, until dismissed."""
    guard.lock()
    while POOL.rest(carrier):
        if _has_local_tasks(carrier):
            scheduler.check_preemption(affinity.return_local_queue(carrier), False)
        elif scheduler.shared_work_waits():
            POOL.fill_slot()
        idling.sleep(carrier)
        _keep_reserve()
        carrier.engine.run_deferred_frees()
        guard.lock()
        while _finds_task(carrier):
            carrier.engine.switch(carrier.current)
            guard.lock()
        carrier.engine.return_stacks()
    if carrier.dedicated:  # nobody expected it to retire
        POOL.fill_slot()
    POOL.dismiss_next()
    guard.unlock()
    if POOL.size() == 0:
        _keep_reserve()


def _finds_task(carrier: Carrier) -> bool:
    assert guard.is_held()
    if carrier.state == codes.RUNNING and not scheduler.shared_work_waits():
        if not (guard.SHARES and SLOTS.open):
            io_dispatch.serve()
        elif not stealing.has_own_tasks(carrier):
            io_dispatch.serve_when_idle(carrier.idle_task)
    return switching.pick(carrier) is not carrier.idle_task


def _keep_reserve() -> None:
    try:
        POOL.replenish()
    except (RuntimeError, MemoryError):
        pass  # the pool makes do with the carriers that it has, and tries again when one wakes
    try:
        POOL.warn_if_overgrown()
    except RuntimeWarning as error:  # warnings are errors, and there is no caller to raise it in
        sys.excepthook(RuntimeWarning, error, None)


def _serve_bound(carrier: Carrier, task: Task) -> None:
    guard.lock()
    POOL.assign(carrier, codes.BOUND)
    POOL.rouse_monitor()
    task.carrier = carrier
    task.state = codes.STOPPED if task.stopped else codes.ACTIVE
    if task.stopped:
        waiting.suspend(task, NEVER)
    else:
        scheduler.note(codes.RAN, task)
        guard.unlock()
    _live(task)
    carrier.current = carrier.idle_task
    POOL.assign(carrier, codes.RETIRED)
    guard.set_running(None)
    guard.unlock()


def _live(task: Task) -> None:
    """Run a task to its end, and return with the guard held or shared.

    It drops its own references first. Finalizers may wait or ask for the current thread, and need a live task for that.
    """
    assert task.state == codes.ACTIVE and task.work is not None
    task.work._main()
    while True:
        _drop_work(task)
        assert task.carrier is not None
        task.carrier.engine.clear()
        if task.work is None:
            break
    if not (guard.SHARES and sharing.enter(task)):
        guard.lock()
    elif not sharing.can_end(task):
        guard.upgrade()
    task.state = codes.ZOMBIE
    scheduler.note(codes.ENDED, task)
    if task.stoppers is not None:
        scheduler.wake_all(task.stoppers)
    if not task.abandoned:
        REGISTRY.remove(task)


def _drop_work(task: Task) -> None:
    if not (guard.SHARES and sharing.enter(task)):
        guard.lock()
    work = task.work
    error = task.async_error
    task.work = task.async_error = None
    guard.unlock()
    del work, error


HOST = RuntimeHost()
