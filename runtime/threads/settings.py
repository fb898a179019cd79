"""The checks and defaults for a `Runtime`'s arguments."""

from __future__ import annotations

import _signal  # type: ignore[import-not-found]
import os
import sys
from contextlib import suppress
from types import EllipsisType
from typing import Any, TypedDict

from ..core import deadlines, options

MOST_CARRIERS = 13_312  # the native engine has addresses for these, and Linux has mappings for about as many
QUANTUM = 0.002
ROOMY_THREADS = 32_768  # Linux's default limit on mappings allows a process fewer OS threads than this
CROWD_STACK_SIZE = 2**20  # two of these share a page table, which saves 2 KiB for each thread
RESERVED_SIGNALS = ("SIGKILL", "SIGSTOP", "SIGINT", "SIGSEGV", "SIGBUS", "SIGFPE", "SIGILL", "SIGABRT")


class RuntimeOptions(TypedDict, total=False):
    """The arguments of `Runtime`, as the keywords of `run`."""

    carriers: int | None
    max_carriers: int | None
    quantum: float | EllipsisType | None
    stack_size: int | None
    engine: str | None
    signals: tuple[int, int] | None
    detect_deadlock: bool | None


def has_gil() -> bool:
    return bool(getattr(sys, "_is_gil_enabled", lambda: True)())


def _count_from(variable: str) -> int | None:
    if not (text := os.environ.get(variable, "").strip()):
        return None
    if not text.isdecimal():
        raise ValueError(f"{variable} must be a whole number, not {text!r}")
    return options.integer(int(text), variable, 1, MOST_CARRIERS)


def carriers(count: Any) -> int:
    """With a GIL the default is one, since more would only fight for it."""
    if count is not None:
        return options.integer(count, "carriers", 1, MOST_CARRIERS)
    cores = 1 if has_gil() else getattr(os, "process_cpu_count", os.cpu_count)()
    return _count_from("TREADLE_CARRIERS") or cores or 1


def max_carriers(count: Any) -> int:
    if count is not None:
        return options.integer(count, "max_carriers", 1, MOST_CARRIERS)
    return _count_from("TREADLE_MAX_CARRIERS") or MOST_CARRIERS


def _default_quantum() -> float | None:
    text = os.environ.get("TREADLE_QUANTUM", "").strip()
    if text.lower() == "none":
        return None
    with suppress(ValueError):
        return quantum(float(text or QUANTUM))
    raise ValueError(f"TREADLE_QUANTUM must be a positive number of seconds, or 'none', not {text!r}")


def quantum(length: Any) -> float | None:
    """`...` stands for the default, since None turns time slicing off."""
    if length is ...:
        return _default_quantum()
    if length is None:
        return None
    seconds = deadlines.seconds(length, "quantum")
    if seconds <= 0:
        raise ValueError(f"quantum must be positive, or None to turn time slicing off, not {length}")
    return seconds


def roomy_threads() -> int:
    """How many threads get the stack of an OS thread by default. They take at most a sixteenth of the address space."""
    try:
        import resource
    except ImportError:  # nor is there a native engine, the only one that has stacks
        return 0
    limits = [1 << id(object()).bit_length(), resource.getrlimit(resource.RLIMIT_AS)[0]]  # no limit is negative
    with suppress(OSError), open("/proc/sys/vm/overcommit_memory", "rb") as policy:
        if policy.read(1) == b"2":  # the kernel counts what is reserved as used
            limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(ROOMY_THREADS, *(limit // 16 // options.OS_STACK_SIZE for limit in limits if limit >= 0))


def signals(pair: Any) -> tuple[int, int] | None:
    if pair is None:
        return None
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise TypeError("signals must be a pair: the signal that preempts, and the one that wakes")
    preempt, wake = (options.integer(number, "signals", 1, _signal.NSIG - 1) for number in pair)
    if preempt == wake:
        raise ValueError("signals must be two different signals")
    for name in RESERVED_SIGNALS:
        if getattr(_signal, name, None) in (preempt, wake):
            raise ValueError(f"signals cannot include {name}")
    return preempt, wake


def detect_deadlock(setting: Any) -> bool | None:
    if setting is not None and not isinstance(setting, bool):
        raise TypeError(f"detect_deadlock must be None, True or False, not {setting!r}")
    return setting
