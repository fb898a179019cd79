"""The bridge to asyncio, in both directions. Cancellation crosses it, and waits for the other side's clean-up."""

import _thread
import asyncio
import contextvars
import time
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any, TypeVar, cast

from ..runtime.core.codes import NEVER
from ..runtime.core.deadlines import seconds
from ..runtime.sched.waiting import checkpoint
from ..runtime.threads.scopes import shield
from ..runtime.threads.thread import Thread, current
from ..sync import Event, Mutex
from .os_threads import os_threads

T = TypeVar("T")

LOOP_CHECK_INTERVAL = 0.5  # a loop that is closed under a waiter tells nobody


async def await_thread(thread: Thread) -> Any:
    """`await thread`: like `thread.join()`, but the event loop runs on. Cancelling the task cancels the thread."""
    if _must_wait(thread):
        ended = _watch(thread)
        try:
            await asyncio.shield(ended)
        except asyncio.CancelledError:
            thread.cancel()
            await asyncio.shield(ended)
            raise
    with shield():  # a cancellation of the loop's own thread is not this task's to take
        return thread.join()


def _must_wait(thread: Thread) -> bool:
    """False if `join` would return or raise at once."""
    return thread.is_alive() and not thread._detached and thread is not current()


def _watch(thread: Thread) -> asyncio.Future[None]:
    """A future of the running loop that is done once `thread` has ended."""
    loop = asyncio.get_running_loop()
    ended = loop.create_future()

    def tell_loop(_: Thread) -> None:
        with suppress(RuntimeError):  # the loop was closed, so nobody is listening
            loop.call_soon_threadsafe(ended.set_result, None)

    thread._when_done(tell_loop)
    return ended


class _BackgroundLoop:
    """The event loop for callers that bring none. It has an OS thread of its own, and outlives any runtime."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._mutex = Mutex()
        self._loop: asyncio.AbstractEventLoop | None = None

    def get(self) -> asyncio.AbstractEventLoop:
        with self._mutex:
            if self._loop is None:
                loop = asyncio.new_event_loop()
                _thread.start_new_thread(self._serve, (loop,))
                self._loop = loop
            return self._loop

    @staticmethod
    def _serve(loop: asyncio.AbstractEventLoop) -> None:
        with os_threads():  # those of its executor last as long as it does
            while True:
                with suppress(SystemExit, KeyboardInterrupt):  # raised by a coroutine, whose waiter gets it too
                    loop.run_forever()


_background = _BackgroundLoop()
forget_parent = _background.forget


class _Visit:
    """One coroutine, run as a task on another thread's loop."""

    def __init__(self, coro: Coroutine[Any, Any, Any], loop: asyncio.AbstractEventLoop) -> None:
        self._coro, self._loop, self._done = coro, loop, Event()
        self.task: Any = None  # until the loop gets to it
        loop.call_soon_threadsafe(self._begin, context=contextvars.copy_context())

    def _begin(self) -> None:
        self.task = self._loop.create_task(self._coro)
        self.task.add_done_callback(lambda _: self._done.set())

    def wait(self, timeout: float) -> bool:
        deadline = time.monotonic() + timeout
        while not self._done.wait(min(LOOP_CHECK_INTERVAL, deadline - time.monotonic())):
            if self._loop.is_closed() and not self._done.is_set():
                raise RuntimeError("the event loop was closed before the coroutine finished")
            if time.monotonic() >= deadline:
                return False
        return True

    def abandon(self) -> None:
        """Cancels the task, and waits until it has cleaned up. A loop that has stopped does that if it runs again."""
        with shield(), suppress(RuntimeError):  # a closed loop will never run it again
            self._loop.call_soon_threadsafe(lambda: self.task.cancel())
            while self._loop.is_running() and not self._done.wait(LOOP_CHECK_INTERVAL):
                pass


def wait_for_coroutine(
    coro: Coroutine[Any, Any, T], loop: asyncio.AbstractEventLoop | None = None, timeout: float | None = None
) -> T:
    """Run a coroutine on an asyncio event loop, and wait for its end as a thread does.

    If the caller is cancelled or the time runs out, the coroutine's task is cancelled. It has then finished by the time
    that this raises, provided that the loop is running.

    Args:
        coro: The coroutine, such as `fetch(url)`.
        loop: A loop that another thread runs. The default is one that Treadle keeps for the purpose.
        timeout: The most seconds to wait, or None for no limit.

    Returns:
        What the coroutine returned. If that raised an exception, this raises it too.

    Raises:
        TimeoutError: The time ran out.
        RuntimeError: The caller is the thread that runs `loop`, or the loop was closed before the coroutine ended.
        Cancelled: The caller was cancelled.
    """
    if not asyncio.iscoroutine(coro):
        raise TypeError(f"coro must be a coroutine, not {type(coro).__name__}: call the async function first")
    try:
        if loop is not None and not isinstance(loop, asyncio.AbstractEventLoop):
            raise TypeError(f"loop must be an event loop or None, not {type(loop).__name__}")
        limit = NEVER if timeout is None else seconds(timeout, "timeout")
        checkpoint()
        loop = loop or _background.get()
        if loop is asyncio._get_running_loop():
            raise RuntimeError("this thread is running that event loop, and would wait for itself: use await")
        visit = _Visit(coro, loop)
    except BaseException:
        coro.close()
        raise
    try:
        finished = visit.wait(limit)
    except BaseException:
        visit.abandon()
        raise
    if not finished:
        visit.abandon()
        if visit.task is None or not visit.task.done() or visit.task.cancelled():
            raise TimeoutError(f"the coroutine was still running after {timeout} s")
    return cast(T, visit.task.result())
