"""A `concurrent.futures` executor whose workers are green threads."""

import concurrent.futures
import contextvars
import itertools
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from types import CodeType
from typing import Any, NamedTuple, ParamSpec, TypeVar

from ..runtime.core import options
from ..runtime.errors import Cancelled, ThreadCancelled
from ..runtime.sched import registry
from ..runtime.threads import spawn_site
from ..runtime.threads.lifecycle import is_ending
from ..runtime.threads.scopes import shield
from ..runtime.threads.thread import Thread, current
from ..sync import Event, SpinLock

P = ParamSpec("P")
T = TypeVar("T")

_numbers = itertools.count(1)


class Job(NamedTuple):
    future: Future[Any]
    call: Callable[[], Any]
    fn: object
    site: tuple[CodeType, int] | None  # of the call of `submit`


class Worker(Thread):
    """Its `name` is the executor's, but a dump tells of the job: its function, and where it was submitted."""

    def __init__(self, job: Job, executor_name: str) -> None:
        Thread.__init__(self, _work, (job.future, job.call))
        self._fn, self._site, self._executor_name = job.fn, job.site, executor_name

    def _namesake(self) -> object:
        return self._fn

    def _spawn_site(self) -> tuple[CodeType, int] | None:
        return self._site

    @property
    def name(self) -> str:
        return registry.given_name(self._task) or self._executor_name

    @name.setter
    def name(self, name: str) -> None:
        registry.rename(self._task, options.thread_name(name))


class Executor(concurrent.futures.Executor):
    """A `concurrent.futures` executor that runs each call on a green thread of its own.

    A call gets a copy of its submitter's context variables. An idle executor has no threads, so it never keeps a
    runtime from ending.

    Args:
        max_workers: The most calls that run at once. The rest wait, in order. None is no limit.

    Raises:
        ValueError: `max_workers` is less than 1.
    """

    def __init__(self, max_workers: int | None = None) -> None:
        if max_workers is not None:
            max_workers = options.integer(max_workers, "max_workers", 1)
        self._max_workers = max_workers  # dask and others read this name from the standard executors
        self._name = f"Executor-{next(_numbers)}"
        self._lock = SpinLock()  # guards the next three. A worker's last act takes it, and must not park.
        self._waiting: deque[Job] = deque()
        self._running = 0
        self._is_shut_down = False
        self._drained = Event()  # shut down, with nothing running
        self._workers: set[Thread] = set()

    def __repr__(self) -> str:
        state = ", shut down" if self._is_shut_down else ""
        return f"<treadle.{self._name}: {self._running} running, {len(self._waiting)} waiting{state}>"

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        """Have a thread call `fn(*args, **kwargs)`.

        Args:
            fn: The function.
            args: Its positional arguments.
            kwargs: Its keyword arguments.

        Returns:
            The future of its result. If the call's thread is cancelled, the future raises `ThreadCancelled`.

        Raises:
            RuntimeError: The executor has been shut down.
            MemoryError: There is no room for another stack.
        """
        if not callable(fn):
            raise TypeError(f"fn must be callable, not {type(fn).__name__}")
        future: Future[T] = Future()
        caller = spawn_site.find()
        call = partial(contextvars.copy_context().run, fn, *args, **kwargs)
        job = Job(future, call, fn, None if caller is None else (caller.f_code, caller.f_lasti))
        del caller
        with shield():
            with self._lock:
                if self._is_shut_down:
                    raise RuntimeError("cannot schedule new futures after shutdown")
                if self._running == self._max_workers:
                    self._waiting.append(job)
                    return future
                self._running += 1
            try:
                self._start(job)
            except BaseException:
                self._pass_place_on()
                raise
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Refuse further calls.

        Args:
            wait: Whether to wait until those that were submitted have ended.
            cancel_futures: Whether to cancel those that have not begun.

        Raises:
            RuntimeError: One of the executor's own calls asked to wait, and so would wait for itself.
            Cancelled: The caller was cancelled while it waited.
        """
        if wait and current() in self._workers:
            raise RuntimeError("a job cannot wait for its own executor: pass wait=False")
        with shield():
            with self._lock:
                self._is_shut_down = True
                dropped = [self._waiting.popleft() for _ in range(len(self._waiting) if cancel_futures else 0)]
            for job in dropped:
                _drop(job.future)
            self._note_if_drained()
        if wait:
            self._drained.wait()

    def _start(self, job: Job) -> None:
        worker = Worker(job, self._name)
        worker._when_done(partial(self._ended, job.future))
        self._workers.add(worker)
        try:
            worker.start()
        except BaseException:
            self._workers.discard(worker)
            raise

    def _ended(self, future: Future[Any], worker: Thread) -> None:
        """Called however the worker ends: it may have been cancelled before it ran, or stopped for good."""
        with shield():
            if future.running():
                # Raised as it is, Cancelled would look to the future's reader like its own cancellation.
                future.set_exception(ThreadCancelled("the job's thread was cancelled"))
            elif not future.done():
                _drop(future)
            self._workers.discard(worker)
            self._pass_place_on()

    def _pass_place_on(self) -> None:
        while job := self._next_job():
            if is_ending():
                _drop(job.future)
                continue
            try:
                return self._start(job)
            except Exception as error:  # there is no room for another stack
                if job.future.set_running_or_notify_cancel():
                    job.future.set_exception(error)
        self._note_if_drained()

    def _next_job(self) -> Job | None:
        """Takes a waiting job for the caller's place, or else gives the place up."""
        with self._lock:
            if self._waiting:
                return self._waiting.popleft()
            self._running -= 1
            return None

    def _note_if_drained(self) -> None:
        with self._lock:
            drained = self._is_shut_down and not self._running
        if drained:
            self._drained.set()


def _work(future: Future[Any], call: Callable[[], Any]) -> None:
    if not future.set_running_or_notify_cancel():
        return
    try:
        settle = partial(future.set_result, call())
    except Cancelled:
        raise
    except BaseException as error:
        settle = partial(future.set_exception, error)
    with shield():
        settle()


def _drop(future: Future[Any]) -> None:
    future.cancel()
    future.set_running_or_notify_cancel()  # tells `wait` and `as_completed`
