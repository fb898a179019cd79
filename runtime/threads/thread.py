"""`Thread`: the user's handle on a task, which holds what the task runs and what came of it."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Mapping
from types import CodeType, GenericAlias
from typing import Any, NoReturn, Unpack

from ...carrier.base import guard, quick
from ...carrier.base.guard import Parker
from ..core import codes, deadlines, options, reasons, upcalls
from ..core.generics import Args, Generic, Result_co, T
from ..core.options import Policy, State, ThreadOptions
from ..core.pool import POOL
from ..core.reasons import Reason
from ..core.task import Task, WaitQueue, Work
from ..diagnostics import census
from ..errors import Cancelled, JoinTimeout, ThreadCancelled, ThreadExit
from ..sched import cancellation, control, preemption, registry, scheduler, sharing, waiting
from ..sched.registry import REGISTRY
from . import forks, inheritance, lifecycle, spawn_site
from .failure import Failure


class Thread(Work, Generic[Result_co]):
    """A green thread. `spawn` makes one and starts it; one that is made directly does not run until `start`.

    A `Thread[T]` is one whose function returns a `T`. A subclass may override `run` instead of giving a target.

    Args:
        target: The function that the thread runs.
        args: Its positional arguments.
        kwargs: Its keyword arguments.
        options: Any of the following. A thread inherits none of them from the one that starts it.
            name: What dumps, traces and error messages call it. Without one, dumps and traces use its function's.
            priority: From -32 to 31, by default 0. A higher one runs first.
            policy: A `Policy`, by default `Policy.IO`.
            stack_size: The bytes of its stack, by default the runtime's.
            daemon: If true, the runtime's end cancels the thread instead of waiting for it.
            bound: If true, it runs on an OS thread of its own.

    Raises:
        TypeError, ValueError: An argument or an option is unknown, of the wrong type or out of range.
    """

    def __init__(
        self,
        target: Callable[..., Result_co] | None = None,
        args: Iterable[Any] = (),
        kwargs: Mapping[str, Any] | None = None,
        **options: Unpack[ThreadOptions],
    ) -> None:
        if target is not None and not callable(target):
            raise TypeError(f"target must be callable, not {type(target).__name__}")
        if not isinstance(args, Iterable):
            raise TypeError(f"args must be a sequence, not {type(args).__name__}")
        if kwargs is not None and not isinstance(kwargs, Mapping):
            raise TypeError(f"kwargs must be a mapping, not {type(kwargs).__name__}")
        spawn_site.warn_if_async(target)
        self._set_up(Task(), target, tuple(args))
        self._kwargs = dict(kwargs) if kwargs else None
        self._configure(options)

    @classmethod
    def __class_getitem__(cls, item: Any, /) -> GenericAlias:
        return GenericAlias(cls, item)

    def _set_up(self, task: Task, target: Any, args: tuple[Any, ...]) -> None:
        self._task = task
        self._target = target
        self._args = args
        self._kwargs = None
        self._result: Result_co | Any = None
        self._failure: Failure | None = None
        self._callbacks: Any = None  # a chain of (callback, rest)
        self._site_code: CodeType | None = None
        self._site_offset = 0
        self._started = self._finished = self._cancelled = self._detached = self._bound = False

    def _configure(self, given: Mapping[str, Any]) -> None:
        task = self._task
        self._bound = bool(given.get("bound"))
        if self._bound:
            task.parker = Parker()
        for name, value in given.items():
            if name == "name":
                task.name = None if value is None else options.thread_name(value)
            elif name == "priority":
                task.base_level = task.level = options.level_of(value)
            elif name == "policy":
                task.policy = options.code_of(value)
            elif name == "stack_size":
                task.stack_size = 0 if value is None else options.stack_bytes(value, self._bound)
            elif name == "daemon":
                task.daemon = bool(value)
            elif name != "bound":
                raise TypeError(f"{name!r} is not an option of a thread: pass fn's keywords with functools.partial")

    def _own(self) -> Task:
        if self._task is None:
            raise RuntimeError("Thread.__init__() was not called")
        return self._task

    # Running

    def start(self) -> None:
        """Make the thread runnable, with a copy of the caller's context variables. This starts a runtime if need be.

        Raises:
            RuntimeError: It has been started before, or the system refuses an OS thread that it needs.
            MemoryError: There is no room for its stack.
        """
        task = self._own()
        guard.lock()
        again = self._started or task.state != codes.NEW  # an adopted thread was started by someone else
        if not again:
            self._started = True
        guard.unlock()
        if again:
            raise RuntimeError(f"{self.name} has already been started")
        self._note_spawn_site()
        self._launch(task, True)

    def _note_spawn_site(self) -> None:
        frame = spawn_site.find()
        if frame is not None:
            self._site_code = quick.code_of(frame)
            self._site_offset = quick.offset_of(frame)

    def _launch(self, task: Task, inherits: bool) -> None:
        task.work = self
        try:
            task.variables = inheritance.variables() if inherits else None
            while not control.start(task):
                lifecycle.start_default()
                task.variables = inheritance.variables() if inherits else None  # the first runtime calls `unshare`
        except BaseException:
            if task.state == codes.NEW:
                self._started = False
                task.variables = None
                registry.set_work(task, None)
            raise

    def run(self) -> Result_co:
        """What the thread does. By default it calls the target. Call `start`, and not this.

        Returns:
            The value for `join` to return.
        """
        result: Result_co | Any = None if self._target is None else self._target(*self._args, **(self._kwargs or {}))
        return result

    def _main(self) -> None:
        task = self._task
        task.ident = quick.ident()
        try:
            cancellation.check(task)
            inheritance.apply_tracers()
            if self._bound and task.variables is not None:
                self._result = task.variables.run(self.run)
            elif type(self) is Thread and self._kwargs is None and self._target is not None:
                self._result = self._target(*self._args)
            else:
                self._result = self.run()
        except ThreadExit as leaving:
            self._result = leaving.value
        except Cancelled:
            self._cancelled = True
        except BaseException as error:
            self._failure = Failure(error, self.name)
        if task.adopted:
            forks.end_child(self._failure)
        if POOL.observer is not None:
            census.keep_name(task)
        self._drop_target()
        self._kwargs = task.variables = None
        self._args = ()
        self._finish(False)

    def _drop_target(self) -> None:
        """Without a GIL this needs the guard, since `_namesake` may be reading the field."""
        if not guard.SHARES:
            self._target = None
            return
        if not sharing.enter(self._task):
            guard.lock()
        target = self._target
        self._target = None
        guard.unlock()
        del target

    def _abandon(self) -> None:
        census.keep_name(self._task)
        self._finish(self._started)

    def _finish(self, abandoned: bool) -> None:
        if not (guard.SHARES and sharing.enter_with(guard.running(), self._task)):
            guard.lock()
        elif not sharing.can_wake_joiners(self._task):
            guard.upgrade()
        first = not self._finished
        if first:
            self._finished = True
            self._cancelled = self._cancelled or abandoned
            REGISTRY.count_unfinished(-self._started)
            if self._task.joiners is not None:
                scheduler.wake_all(self._task.joiners)
                self._task.joiners.awaited = None
        callbacks = self._callbacks
        self._callbacks = None
        guard.unlock()
        while callbacks is not None:
            callback, callbacks = callbacks
            _call_back(callback, self)
        if self._detached and self._failure is not None:
            self._failure.report()

    def _when_done(self, callback: Callable[[Thread], object]) -> None:
        """Call `callback(thread)` as the thread ends, or now if it has. It should not wait."""
        link = [callback, None]
        if not (guard.SHARES and sharing.enter_with(guard.running(), self._task)):
            guard.lock()
        finished = self._finished
        if not finished:
            link[1] = self._callbacks
            self._callbacks = link
        guard.unlock()
        if finished:
            _call_back(callback, self)

    def _forget(self, callback: Callable[[Thread], object]) -> None:
        """Undo `_when_done`, given the very same object. A finalizer may call this."""
        if guard.reentered():
            guard.defer(Thread._forget, (self, callback))
            return
        before = None
        guard.lock()
        link = self._callbacks
        while link is not None and link[0] is not callback:
            before = link
            link = link[1]
        if link is not None and before is None:
            self._callbacks = link[1]
        elif link is not None and before is not None:
            before[1] = link[1]
        guard.unlock()

    # What other threads may do

    def join(self, timeout: float | None = None) -> Result_co:
        """Wait for the thread to end. Any number of threads may join it, and each gets the same outcome.

        Args:
            timeout: The most seconds to wait, or None for no limit.

        Returns:
            What its function returned. If that raised an exception, this raises it too.

        Raises:
            JoinTimeout: The time ran out, and the thread is still alive.
            ThreadCancelled: The thread was cancelled.
            Deadlock: The thread is waiting for the caller, directly or through others, and no wait has a time-out.
            RuntimeError: The thread is the caller, has not been started, or is detached.
            Cancelled: The caller was cancelled.
        """
        task = self._own()
        deadline = deadlines.deadline_in(timeout)
        caller = registry.current()
        if caller.number == task.number:
            raise RuntimeError("a thread cannot join itself")
        if not self._started and not task.adopted:
            raise RuntimeError(f"{self.name} cannot be joined before it is started")
        cancellation.check(caller)
        if not self._finished and not self._detached and not self._await_end(caller, deadline):
            raise JoinTimeout(f"{self.name} is still alive after {timeout} s")
        if self._detached:
            raise RuntimeError(f"{self.name} is detached, so it cannot be joined")
        return self._outcome()

    def _wait_for_end(self, timeout: float | None) -> bool:
        """As `join`, but the outcome stays where it is."""
        return self._await_end(registry.current(), deadlines.deadline_in(timeout))

    def _await_end(self, caller: Task, deadline: float) -> bool:
        joiners = WaitQueue()
        if not (guard.SHARES and sharing.enter_with(caller, self._task)):
            guard.lock()
        elif not sharing.can_join(caller, self._task, joiners):
            guard.upgrade()
        if self._finished or self._detached:
            guard.unlock()
            return True
        if self._task.joiners is None:
            joiners.awaited = self._task
            self._task.joiners = joiners
        return waiting.wait(self._task.joiners, caller, Reason.JOIN, self, deadline)

    def _outcome(self) -> Result_co:
        if self._cancelled:
            raise ThreadCancelled(f"{self.name} was cancelled")
        if self._failure is not None:
            raise self._failure.collect()
        return self._result

    def detach(self) -> None:
        """Give up the result, so that nobody may join the thread. If it fails, its exception is printed at once."""
        self._own()
        guard.lock()
        self._detached = True
        if self._task.joiners is not None:
            scheduler.wake_all(self._task.joiners)
        preemption.unlock()
        if self._failure is not None:
            self._failure.report()

    def cancel(self) -> None:
        """Have `Cancelled` raised in the thread at its next cancellation point. This does not wait for that.

        If it is called twice, the exception is raised twice.
        """
        control.request_cancel(self._own())

    def stop(self, timeout: float | None = None) -> None:
        """Suspend the thread until `resume`, and wait until it is off its carrier.

        Args:
            timeout: The most seconds to wait, or None for no limit.

        Raises:
            TimeoutError: It is still running, as in a C call. The request stands, so it will stop later.
            RuntimeError: It is an OS thread that Treadle did not start.
            Cancelled: The caller was cancelled while it waited.
        """
        task = self._own()
        deadline = deadlines.deadline_in(timeout)
        if task.adopted:
            raise RuntimeError(f"{self.name} is an OS thread that Treadle did not start, so it cannot be stopped")
        if not self._finished and not control.stop(task, deadline):
            raise TimeoutError(f"{self.name} is still running after {timeout} s")

    def resume(self) -> None:
        """Undo `stop`. A wake-up that came while the thread was stopped takes effect now."""
        control.resume(self._own())

    def unpark(self) -> None:
        """Wake the thread if it is in `park`. If it is not, nothing is remembered."""
        control.unpark(self._own())

    # What it is

    def _namesake(self) -> object:
        guard.lock()
        target = self._target
        guard.unlock()
        return type(self) if target is None and type(self) is not Thread else target

    def _spawn_site(self) -> tuple[CodeType, int] | None:
        return None if self._site_code is None else (self._site_code, self._site_offset)

    @property
    def name(self) -> str:
        """Its given name, or else one such as `thread-7`, which a dump shows as `fetch #7`. This may be set."""
        task = self._own()
        name = registry.given_name(task)
        if name is not None:
            return name
        guard.lock()
        REGISTRY.number(task)
        guard.unlock()
        return f"thread-{task.number}"

    @name.setter
    def name(self, name: str) -> None:
        registry.rename(self._own(), options.thread_name(name))

    @property
    def state(self) -> State:
        """What the thread is doing now."""
        task = self._own()
        if self._finished and not (task.abandoned and self._cancelled):
            return State.ZOMBIE
        return State.STOPPED if task.stopped and task.state == codes.SLEEPING else State(task.state)

    @property
    def wait_reason(self) -> str | None:
        """What kind of thing the thread is waiting for, as a word such as "sleep" or "mutex", or else None."""
        task = self._own()
        guard.lock()
        reason = task.reason
        guard.unlock()
        return reasons.WORDS[reason]

    @property
    def priority(self) -> int:
        """From -32 to 31: a higher one runs first. This may be set, which sends the thread to the back of its level."""
        return self._own().base_level - codes.DEFAULT_LEVEL

    @priority.setter
    def priority(self, priority: int) -> None:
        control.set_level(self._own(), options.level_of(priority))

    @property
    def effective_priority(self) -> int:
        """Its priority, or the higher one that it inherits through a mutex."""
        return self._own().level - codes.DEFAULT_LEVEL

    @property
    def policy(self) -> Policy:
        """How it shares the processor with threads of the same priority. This may be set."""
        return Policy(self._own().policy)

    @policy.setter
    def policy(self, policy: Policy) -> None:
        control.set_policy(self._own(), options.code_of(policy))

    @property
    def cpu_time(self) -> float:
        """Processor seconds, by the monitor's samples. An adopted thread is not sampled."""
        return self._own().cpu_time

    @property
    def daemon(self) -> bool:
        """Whether the runtime's end cancels the thread instead of waiting for it."""
        return self._own().daemon

    @property
    def bound(self) -> bool:
        """Whether it was started on an OS thread of its own."""
        return self._bound

    @property
    def ident(self) -> int | None:
        """What `threading.get_ident()` returns in the thread, or None before its first run."""
        return self._own().ident

    def __await__(self) -> Generator[Any, None, Result_co]:
        """`await thread` is `join` for a coroutine. Cancelling the awaiting task cancels the thread."""
        return upcalls.await_thread(self).__await__()

    def is_alive(self) -> bool:
        """Find out whether the thread is alive.

        Returns:
            True if it has started and has not ended.
        """
        return (self._started or self._own().adopted) and not self._finished

    def __repr__(self) -> str:
        reason = self.wait_reason
        return f"<{type(self).__name__} {self.name!r} {self.state.name.lower()}{f' on {reason}' if reason else ''}>"


def _call_back(callback: Any, thread: Thread) -> None:
    try:
        callback(thread)
    except BaseException as error:
        Failure(error, thread.name).report()


def _handle(task: Task, target: Any, args: tuple[Any, ...]) -> Thread:
    """A Thread, without the checks of its constructor."""
    thread = Thread.__new__(Thread)
    thread._set_up(task, target, args)
    return thread


def spawn(fn: Callable[[Unpack[Args]], T], /, *args: Unpack[Args], **options: Unpack[ThreadOptions]) -> Thread[T]:
    """Start a green thread that runs `fn(*args)`. If no runtime is running, this starts the default one.

        thread = treadle.spawn(pow, 2, 10, name="power")
        assert thread.join() == 1024

    Args:
        fn: The function. To give it keyword arguments, use `functools.partial`.
        args: Its arguments.
        options: The options of a `Thread`: `name`, `priority`, `policy`, `stack_size`, `daemon` and `bound`.

    Returns:
        The started thread, which has a copy of the caller's context variables.

    Raises:
        TypeError, ValueError: `fn` is not callable, or an option is unknown or bad.
        MemoryError: There is no room for another stack.
        RuntimeError: The system refuses an OS thread that is needed, or the interpreter is exiting.
    """
    if not callable(fn):
        raise TypeError(f"fn must be callable, not {type(fn).__name__}")
    spawn_site.warn_if_async(fn)
    task = Task()
    thread = _handle(task, fn, args)
    thread._note_spawn_site()
    if options:
        thread._configure(options)
    thread._started = True
    thread._launch(task, True)
    return thread


def current() -> Thread:
    """Find the calling thread.

    Returns:
        Its `Thread`. An OS thread that Treadle did not start is adopted, and gets one too.
    """
    task = registry.current()
    if task.work is None:
        thread = _handle(task, None, ())
        thread._finished = not task.adopted  # then the caller is a finalizer, and the thread's own handle is gone
        registry.set_work(task, thread)
    assert isinstance(task.work, Thread)
    return task.work


def threads() -> list[Thread]:
    """List the threads that are alive.

    Returns:
        The threads, oldest first, with the OS threads that have called `current`.
    """
    works = [registry.work_of(task) for task in REGISTRY.tasks()]
    return [thread for thread in works if isinstance(thread, Thread) and not thread._finished]


def exit(value: Any = None) -> NoReturn:
    """End the calling thread. Its `finally` blocks run.

    Args:
        value: What `join` is to return.

    Raises:
        SystemExit: Always. It is a subclass, which the thread's start catches.
    """
    raise ThreadExit(value)
