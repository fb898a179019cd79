"""A Celery pool that runs tasks on green threads.

Celery's event loop stays on the main thread. Its requests, channels and event buffers are not safe for threads, so a
job's thread touches none of them: it posts its outcome, and the loop tells Celery, as it does for the prefork pool.
For a broker with which Celery uses no event loop, a thread of the pool's reads the mailbox instead.
"""

import logging
import socket
import sys
import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from time import monotonic
from typing import Any

from billiard.einfo import ExceptionInfo
from billiard.pool import SIG_SOFT_TIMEOUT
from celery.concurrency.base import BasePool
from celery.worker import state
from celery.worker.request import Request

from ...runtime.core import deadlines, options
from ...runtime.core.config import CONFIG
from ...runtime.threads.lifecycle import Runtime, start_default
from ...runtime.threads.thread import Thread, spawn
from ..patching import patch
from . import bodies
from .job import CLEAN_UP, Callbacks, Job
from .mailbox import Letter, Mailbox
from .runner import Runner

PAUSE = 0.25  # between looks at Celery's flags and timers, while its event loop is not running

# The event loop gives up the GIL a dozen times for each message. Beside a task that computes, it waits this long each
# time to get it back.
SWITCH_INTERVAL = 0.0001

logger = logging.getLogger("celery.pool")


def _time_limit(value: Any, name: str) -> float | None:
    """As in Celery's own pools, 0 is no limit."""
    if value is not None:
        deadlines.duration(value, name)
    return value or None


def _is_cold_shutdown() -> bool:
    return state.should_terminate is not None and state.should_terminate is not False  # it may be an exit code of 0


def _ignore(*args: object) -> None:
    """Stands for a callback that was not given."""


class TaskPool(BasePool):  # type: ignore[misc]
    """Runs up to `limit` tasks at once. Time limits and termination also stop a task that never waits.

    Raises:
        TypeError, ValueError: The concurrency, a time limit or one of Treadle's environment variables is bad.
    """

    limit: int
    body_can_be_buffer = True
    signal_safe = False
    task_join_will_block = False

    def __init__(self, limit: int, *args: Any, **kwargs: Any) -> None:
        super().__init__(options.integer(limit, "the concurrency", 0), *args, **kwargs)
        Runtime()  # checks the environment's settings
        self._soft_limit = _time_limit(self.options.get("soft_timeout"), "the soft time limit")
        self._hard_limit = _time_limit(self.options.get("timeout"), "the time limit")
        _, self._hostname = self.options.get("initargs", (None, None))
        self._hub: Any = None
        self._reader: Thread[None] | None = None  # of the mailbox, where there is no event loop
        self._mailbox = Mailbox()
        self._is_green = False
        self._socket_timeout = socket.getdefaulttimeout()  # the default that tasks have
        self._closing = ExitStack()
        self._lock = threading.RLock()  # guards the rest, and is held for each call of a request's callbacks
        self._is_shut = False
        self._waiting: deque[Job] = deque()
        self._running: dict[int, tuple[Job, Runner]] = {}  # by the number that Celery takes for a process id
        self._idle: list[Runner] = []
        self._stopped: set[Job] = set()  # they have given up their places, but their threads may not have left them

    # Starting

    def on_start(self) -> None:
        start_default()
        # Without `patch`, one task's blocking call would hold up the others on its carrier.
        self._is_green = CONFIG.engine_name == "native"
        if self._is_green:
            patch(threads=True)
            sys.setswitchinterval(min(sys.getswitchinterval(), SWITCH_INTERVAL))
        else:
            logger.warning("Treadle is using its greenlet engine, so each task gets an OS thread.")
        bodies.protect_shared_state(self.app)
        if self.options.get("threads", True):  # that is how Celery says that it has no event loop
            self._reader = spawn(self._read_until_shut, name="celery-mailbox", daemon=True, bound=True)

    def register_with_event_loop(self, loop: Any) -> None:
        """Called again after each new connection to the broker."""
        self._hub = loop
        loop.add_reader(self._mailbox.fileno(), self._read_mail)

    # Running tasks

    def on_apply(
        self,
        target: Callable[..., Any],
        args: Sequence[Any],
        kwargs: Mapping[str, Any],
        callback: Callable[[Any], object] | None = None,
        accept_callback: Callable[[int, float], object] | None = None,
        error_callback: Callable[[Any], object] | None = None,
        timeout_callback: Callable[[bool, float], object] | None = None,
        soft_timeout: float | None = None,
        timeout: float | None = None,
        **_: Any,
    ) -> None:
        """Never waits: the prefetch count is what limits the queue."""
        request = getattr(accept_callback, "__self__", None)
        callbacks = Callbacks(
            accept_callback or _ignore, callback or _ignore, error_callback or _ignore, timeout_callback or _ignore
        )
        job = Job(self, partial(target, *args, **kwargs), request if isinstance(request, Request) else None, callbacks)
        with self._lock:
            try:
                job.soft_limit = _time_limit(soft_timeout, "the soft time limit") or self._soft_limit
                job.hard_limit = _time_limit(timeout, "the time limit") or self._hard_limit
            except (TypeError, ValueError) as error:
                self._refuse(job, error)
                return
            self._waiting.append(job)
            self._fill()
        if job.request is not None and job.request.eta:
            self._mailbox.ring()  # the loop fires ten timers in a turn, and then sleeps even if more are due

    def _fill(self) -> None:
        while self._waiting and len(self._running) < self.limit and self.active and not _is_cold_shutdown():
            try:
                if not self._idle:
                    self._idle.append(Runner(bound=not self._is_green))
            except (MemoryError, RuntimeError) as error:
                logger.error("The pool cannot start a thread beside %d running tasks: %r", len(self._running), error)
                if self._running:  # one of theirs will come free
                    return
                self._refuse(self._waiting.popleft(), RuntimeError(f"the pool could not start a thread: {error!r}"))
            else:
                self._call(partial(self._begin, self._waiting.popleft()))

    def _begin(self, job: Job) -> None:
        if job.request is not None:
            if job.request.revoked():  # or it has expired, while it waited here
                return
            bodies.mark_body(job.request.task, self._hostname)
        self._socket_timeout = socket.getdefaulttimeout()
        runner = self._idle.pop()
        self._running[id(job)] = job, runner
        self._call(partial(job.callbacks.accepted, id(job), monotonic()))
        runner.give(job)

    def _refuse(self, job: Job, error: Exception) -> None:
        self._call(partial(job.callbacks.accepted, id(job), monotonic()))  # or its message would not be acknowledged
        self._call(partial(job.callbacks.failed, ExceptionInfo((type(error), error, sys.exc_info()[2]))))

    def tell(self, news: Letter) -> None:
        self._mailbox.post(news)

    def finish(self, job: Job, outcome: Letter | None) -> None:
        self._mailbox.post(partial(self._end, job, outcome))

    def _end(self, job: Job, outcome: Letter | None) -> None:
        _, runner = self._running.pop(id(job))
        if job.is_stopped:  # its thread may be stuck, and its thread-locals are in no known state
            self._stopped = {job, *self._lingering()}
            runner.dismiss()
        else:
            self._idle.append(runner)
            self._dismiss_surplus()
        if outcome is not None:
            outcome()

    def _lingering(self) -> list[Job]:
        return [job for job in self._stopped if not job.ended.is_set()]

    def _read_mail(self) -> None:
        with self._lock:
            if not self._is_shut:
                for letter in self._mailbox.collect():
                    self._call(letter)
                self._fill()

    def _read_until_shut(self) -> None:
        while not self._is_shut:
            self._mailbox.wait(PAUSE)
            self._read_mail()

    def _call(self, letter: Letter) -> None:
        """A callback can fail, as when the result backend is down. The other tasks must not suffer for it."""
        try:
            letter()
        except Exception:
            logger.exception("A callback of the pool failed")

    # Remote control

    def terminate_job(self, pid: int, signal: int | None = None) -> None:
        """Celery records the outcome itself. It may call this from a signal handler."""
        if entry := self._running.get(pid):
            if signal is not None and signal == SIG_SOFT_TIMEOUT:
                entry[0].warn()
            else:
                entry[0].stop()

    def grow(self, n: int = 1) -> None:
        with self._lock:
            self.limit += options.integer(n, "the number to grow by", 0)
            self._fill()

    def shrink(self, n: int = 1) -> None:
        """Tasks that are running go on. No other begins until they are fewer than the new limit."""
        with self._lock:
            self.limit -= options.integer(n, "the number to shrink by", 0, self.limit)
            self._dismiss_surplus()

    def _dismiss_surplus(self) -> None:
        while self._idle and len(self._idle) + len(self._running) > self.limit:
            self._idle.pop().dismiss()

    def _get_info(self) -> dict[str, Any]:
        with self._lock:
            return {
                **super()._get_info(),
                "engine": CONFIG.engine_name,
                "timeouts": (self._soft_limit or 0, self._hard_limit or 0),
                "running": len(self._running),
                "waiting": len(self._waiting),
                "idle": len(self._idle),
                "lingering": sorted(map(str, self._lingering())),
            }

    # Stopping

    def flush(self) -> None:
        """The connection is lost or closing, so the broker will deliver again the tasks that have not begun."""
        with self._lock:
            self._waiting.clear()

    def on_close(self) -> None:
        """Celery has just given the process's new sockets a short time-out. That is put off until the tasks end."""
        if self._running and not _is_cold_shutdown():
            self._closing.callback(socket.setdefaulttimeout, socket.getdefaulttimeout())
            socket.setdefaulttimeout(self._socket_timeout)

    def on_stop(self) -> None:
        """A warm shutdown. Celery also calls this from the signal handler of a cold one, and `on_terminate` later."""
        if _is_cold_shutdown():
            self._stop_jobs()
            self._mailbox.ring()
            return
        self._state = self.CLOSE
        while self._running and not _is_cold_shutdown():
            self._stand_in_for_loop()
            self._mailbox.wait(PAUSE)
            self._read_mail()
        self.on_terminate()

    def _stand_in_for_loop(self) -> None:
        """Sends acknowledgements and the broker's heartbeats. The worker may be killed before its last task ends."""
        if self._hub is not None:
            for ready in self._hub._pop_ready():
                self._call(ready)
            self._call(self._hub.fire_timers)

    def _stop_jobs(self) -> None:
        for job, _ in list(self._running.values()):
            job.stop()

    def on_terminate(self) -> None:
        self._closing.close()
        self._stop_jobs()
        deadline = monotonic() + CLEAN_UP
        with self._lock:
            jobs = [*self._stopped, *(job for job, _ in self._running.values())]
        for job in jobs:
            job.ended.wait(max(0.0, deadline - monotonic()))
        with self._lock:
            self._read_mail()  # Celery sends the last acknowledgements as it closes its loop
            self._is_shut = True
            while self._idle:
                self._idle.pop().dismiss()
        if self._reader is not None:
            self._mailbox.ring()
            self._reader.join()
        self._mailbox.close()
