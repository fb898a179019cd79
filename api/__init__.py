"""Preemptive green threads: write plain blocking code, and start a million threads.

PYTEST_DONT_REWRITE: pytest rewrites the packages that bring a plugin, and warns if one was imported before it started.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from . import pickles as _pickles
from . import wiring as _wiring
from .compat.os_threads import os_threads
from .compat.patching import patch
from .compat.run import run
from .runtime.core.options import Policy, State
from .runtime.diagnostics.dump import dump, dump_on
from .runtime.diagnostics.stats import Stats, stats
from .runtime.diagnostics.tracing import trace
from .runtime.errors import Cancelled, Deadlock, JoinTimeout, ThreadCancelled
from .runtime.io.waits import wait_fds, wait_readable, wait_writable
from .runtime.sched.waiting import checkpoint, sleep, yield_now
from .runtime.threads.group import Group
from .runtime.threads.lifecycle import Runtime
from .runtime.threads.scopes import cancel_anywhere, no_preempt, shield, timeout
from .runtime.threads.thread import Thread, current, exit, spawn, threads
from .sync import (
    Barrier,
    BoundedSemaphore,
    Channel,
    ChannelClosed,
    Condition,
    Event,
    Mutex,
    RWLock,
    Semaphore,
    SpinLock,
    close,
    fd_lock,
    park,
    read,
    select,
    sigwait,
    waitpid,
    write,
)
from .sync.completion import as_completed
from .sync.mapping import imap

if TYPE_CHECKING:
    from . import stress as stress
    from .compat.aio import wait_for_coroutine
    from .compat.executor import Executor
    from .compat.serving import serve

__version__ = "0.1.0"

__all__ = [
    "Barrier",
    "BoundedSemaphore",
    "Cancelled",
    "Channel",
    "ChannelClosed",
    "Condition",
    "Deadlock",
    "Event",
    "Executor",
    "Group",
    "JoinTimeout",
    "Mutex",
    "Policy",
    "RWLock",
    "Runtime",
    "Semaphore",
    "SpinLock",
    "State",
    "Stats",
    "Thread",
    "ThreadCancelled",
    "as_completed",
    "cancel_anywhere",
    "checkpoint",
    "close",
    "current",
    "dump",
    "dump_on",
    "exit",
    "fd_lock",
    "imap",
    "no_preempt",
    "os_threads",
    "park",
    "patch",
    "read",
    "run",
    "select",
    "serve",
    "shield",
    "sigwait",
    "sleep",
    "spawn",
    "stats",
    "threads",
    "timeout",
    "trace",
    "wait_fds",
    "wait_for_coroutine",
    "wait_readable",
    "wait_writable",
    "waitpid",
    "write",
    "yield_now",
]

# Each of these needs a large part of the standard library, so it is imported on first use.
_LAZY = {"Executor": ".compat.executor", "serve": ".compat.serving", "wait_for_coroutine": ".compat.aio"}


def __getattr__(name: str) -> Any:
    if name == "stress":
        return _import_module(".stress", __name__)
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(_import_module(_LAZY[name], __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY, "stress"})


_wiring.connect()
_pickles.alias_moved_modules()
