"""The checks and defaults for a `Runtime`'s arguments."""

from __future__ import annotations

import _signal  # type: ignore[import-not-found]
import os
import sys
from contextlib import suppress
from typing import Any

from . import options, waiting

MOST_CARRIERS = 8192
ROOMY_THREADS = 32_768  # Linux's default limit on mappings allows a process fewer OS threads than this
CROWD_STACK_SIZE = 2**20  # two of these share a page table, which saves 2 KiB for each thread
RESERVED_SIGNALS = ("SIGKILL", "SIGSTOP", "SIGINT", "SIGSEGV", "SIGBUS", "SIGFPE", "SIGILL", "SIGABRT")


def has_gil() -> bool:
    return bool(getattr(sys, "_is_gil_enabled", lambda: True)())


def carriers(count: Any) -> int:
    """With a GIL the default is one, since more would only fight for it."""
    if count is not None:
        return options.integer(count, "carriers", 1, MOST_CARRIERS)
    if text := os.environ.get("TREADLE_CARRIERS", "").strip():
        if not text.isdecimal():
            raise ValueError(f"TREADLE_CARRIERS must be a whole number, not {text!r}")
        return options.integer(int(text), "TREADLE_CARRIERS", 1, MOST_CARRIERS)
    return 1 if has_gil() else getattr(os, "process_cpu_count", os.cpu_count)() or 1


def quantum(length: Any) -> float | None:
    if length is None:
        return None
    seconds = waiting.seconds(length, "quantum")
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
