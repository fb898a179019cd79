"""The narrow interface between the scheduler and an engine.

The scheduler extends `Fiber` and `OsThread` with its own fields, and is called back through `Host`.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextvars import Context
from types import CodeType
from typing import Any

from .guard import Latch, Parker


class Fiber(Latch):
    """A computation with a stack of its own."""

    number: int  # unique in the process
    name: str | None  # for the report of an overflow
    stack_size: int
    variables: Context | None  # the context variables that it starts with
    handle: Any  # the engine's
    async_error: BaseException | type[BaseException] | None  # what PyThreadState_SetAsyncExc has asked it to raise
    cpu_time: float  # by the monitor's samples
    signal_waker: int  # while it is in `sigwait`, an eventfd that tells it of a signal aimed at it; or else -1
    pinned: bool  # it has tied itself to its OS thread for good


class OsThread:
    """An OS thread that runs fibers."""

    handle: Any  # the engine's
    dedicated: bool  # its fiber has left a mark on it, so it is to run no other

    # The greenlet engine's too. They are here so that the compiled monitor can reach them without the GIL.
    waker: Parker  # the parker that it sleeps on
    woken: bool  # `wake` has come, and `park` has not yet returned
    asked: bool  # it is to be interrupted
    doing: int  # one of the values in activity.py
    clock: float  # its processor time


class Host:
    """What an engine calls."""

    def carry(self, os_thread: OsThread) -> None:
        """The life of an OS thread."""
        raise NotImplementedError

    def begin(self, fiber: Fiber) -> Fiber:
        """The life of a fiber. Returns, with the guard held, the fiber to switch to."""
        raise NotImplementedError

    def safe_point(self, os_thread: OsThread, may_raise: bool) -> bool:
        """Answer an interrupt, between two bytecodes. Returns True to be called again where it may raise."""
        raise NotImplementedError

    def fibers(self) -> Sequence[Fiber]:
        """The live fibers. The guard is free."""
        raise NotImplementedError

    def has_one_carrier(self) -> bool:
        """Whether every fiber has to run on one OS thread, which therefore cannot be dedicated."""
        return False

    def holds_up(self, os_thread: OsThread) -> bool:
        """Whether this OS thread is running a fiber while others are ready that only it can run."""
        raise NotImplementedError

    def watch(self) -> bool:
        """One round of the monitor, sleep included. Returns False to end it. Compiled, call it without the GIL."""
        return False


class Engine:
    """Stacks, the switch, OS threads and interrupts. A method that says "Guard held" neither blocks nor allocates.

    Unless the engine `pins`, `inherit`, `reserve`, `switch` and `can_leave` may be called with the guard only shared.
    """

    name: str
    signals: tuple[int, int] | None  # the ones that preempt and wake, if it uses any
    pins: bool  # a fiber resumes only on the OS thread that started it

    def start(self, host: Host, signals: tuple[int, int] | None) -> None:
        """Get ready for a runtime."""
        raise NotImplementedError

    def stop(self) -> None:
        """Undo `start`, as far as OS threads that were left behind allow. Also called in a forked child."""
        raise NotImplementedError

    def describe(self) -> dict[str, str]:
        """Facts and limits, for `treadle info`."""
        raise NotImplementedError

    # OS threads

    def counted_threads(self) -> int:
        """How many of `_thread._count()` are the engine's own."""
        return 0

    def launch(self, os_thread: OsThread) -> None:
        """Start an OS thread that calls `Host.carry`, or raise RuntimeError."""
        raise NotImplementedError

    def join(self, os_thread: OsThread) -> None:
        """Wait for the end of one that is returning from `Host.carry`."""
        raise NotImplementedError

    def launch_monitor(self) -> None:
        """Start an OS thread that calls `Host.watch`, or raise RuntimeError."""
        raise NotImplementedError

    def join_monitor(self) -> None:
        raise NotImplementedError

    def park(self, os_thread: OsThread) -> None:
        """Sleep until `wake`, which may have come already. There is one `wake` for each `park`."""
        raise NotImplementedError

    def idle(self) -> None:
        """The calling OS thread has no fiber, and is about to sleep elsewhere than in `park`."""

    def wake(self, os_thread: OsThread) -> None:
        """Guard held."""
        raise NotImplementedError

    def interrupt(self, os_thread: OsThread) -> None:
        """Ask for a call of `Host.safe_point`. The request may be lost. Guard held."""
        raise NotImplementedError

    def summon(self, os_thread: OsThread) -> None:
        """The same for one that is in a C call, if the engine has a way that cannot disturb the call. Guard held."""

    def activity(self, os_thread: OsThread) -> int:
        """One of the values in activity.py. Guard held."""
        raise NotImplementedError

    def cpu_time(self, os_thread: OsThread) -> float:
        raise NotImplementedError

    def gil_steps(self, os_thread: OsThread) -> int:
        """How often it has taken or dropped the GIL, modulo 2**32. It stays at 0 if the engine cannot tell."""
        return 0

    def held_at(self, os_thread: OsThread, is_in_a_call: bool) -> int:
        """An address in the extension that keeps the running fiber on this OS thread, or 0. Guard held."""
        return 0

    def library_at(self, address: int) -> str | None:
        """The file that such an address was loaded from."""
        return None

    def has_deferred_frees(self, os_thread: OsThread) -> bool:
        """Whether objects that only this OS thread can free have been dropped elsewhere. Guard held."""
        return False

    def is_freeing(self, os_thread: OsThread) -> bool:
        """Whether it is in `run_deferred_frees`, where a finalizer may block it. Guard held."""
        return False

    def look(self) -> None:
        """The monitor calls this after each round, for whatever the methods above could not do under the guard."""

    def run_deferred_frees(self) -> None:
        """Free those of the calling OS thread. The guard is free."""

    # Fibers

    def inherit(self, fiber: Fiber) -> None:
        """Give a new fiber what an OS thread would take from the caller, such as its signal mask. Guard held."""

    def reserve(self, fiber: Fiber) -> bool:
        """Set a stack aside for the fiber's first run. If there is none, `grow` and try again. Guard held."""
        raise NotImplementedError

    def return_stacks(self) -> None:
        """The calling OS thread has run out of fibers, so it gives up any stacks that it kept at hand. Guard held."""

    def grow(self, fiber: Fiber) -> None:
        """Get more stacks of the fiber's size, or raise MemoryError."""
        raise NotImplementedError

    def adopt(self, os_thread: OsThread, idle_task: Fiber) -> None:
        """Make `idle_task` stand for the calling OS thread's own stack."""
        raise NotImplementedError

    def switch(self, target: Fiber) -> None:
        """Run another fiber. Guard held, and free when this returns."""
        raise NotImplementedError

    def can_leave(self) -> bool:
        """Whether the running fiber may be switched out here. Guard held."""
        raise NotImplementedError

    def can_preempt(self) -> bool:
        """The same, where it has not asked to wait. Guard held."""
        return self.can_leave()

    def is_collecting(self) -> bool:
        """Whether the running fiber is inside the garbage collector."""
        raise NotImplementedError

    def clear(self) -> None:
        """Drop what the interpreter keeps for the running fiber: thread-locals, context variables and tracers."""
        raise NotImplementedError

    def frames_of(self, fiber: Fiber) -> list[tuple[CodeType, int]] | None:
        """The code and line of each frame of a fiber that is switched out, innermost first. None for any other."""
        raise NotImplementedError

    def broadcast(self, setter: Any, value: Any) -> None:
        """Have each fiber that is switched out call `setter(value)` as it resumes."""
        raise NotImplementedError

    # The reaper's. These are called by the monitor.

    def death_row(self) -> int:
        """How many stacks of ended fibers still hold memory."""
        raise NotImplementedError

    def has_surplus(self, keep: int) -> bool:
        """Whether it holds memory or address space for more than `keep` fibers that do not exist."""
        raise NotImplementedError

    def reap(self, keep: int) -> bool:
        """Return a little of that to the OS. Returns whether it found any."""
        raise NotImplementedError

    def has_untrimmed(self) -> bool:
        """Whether a fiber may hold memory that it no longer uses. An engine that copies stacks has none."""
        return False

    def trim(self) -> bool:
        """Do one step of a sweep, which frees that memory in each fiber that has not run since the sweep before began.

        Returns whether the sweep has more steps.
        """
        return False

    def stacks_in_use(self) -> int:
        """How many fibers have a stack that `stock_up` could have prepared."""
        return 0

    def stock_up(self) -> bool:
        """Add a few new stacks to death row, with memory for their first frames. Returns False if there is no room."""
        return False
