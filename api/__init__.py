"""Preemptive green threads: write plain blocking code, and start a million threads."""

from .compat.main import run
from .runtime import lifecycle as _lifecycle
from .runtime.errors import Cancelled, JoinTimeout, ThreadCancelled
from .runtime.group import Group
from .runtime.lifecycle import Runtime
from .runtime.options import Policy, State
from .runtime.scopes import cancel_anywhere, no_preempt, shield, timeout
from .runtime.stats import Stats, stats
from .runtime.thread import Thread, current, exit, spawn, threads
from .runtime.waiting import checkpoint, sleep, yield_now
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
    park,
    select,
)

__version__ = "0.1.0"

__all__ = [
    "Barrier",
    "BoundedSemaphore",
    "Cancelled",
    "Channel",
    "ChannelClosed",
    "Condition",
    "Event",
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
    "cancel_anywhere",
    "checkpoint",
    "current",
    "exit",
    "no_preempt",
    "park",
    "run",
    "select",
    "shield",
    "sleep",
    "spawn",
    "stats",
    "threads",
    "timeout",
    "yield_now",
]


def _install_hooks() -> None:
    from .compat import hooks

    hooks.install()


_lifecycle.on_start.append(_install_hooks)
