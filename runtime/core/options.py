"""The states and policies that users see, and the checks on options."""

from __future__ import annotations

import enum
import operator
from typing import Any, TypedDict

from . import codes

SMALLEST_STACK = 64 * 1024
OS_STACK_SIZE = 8 * 2**20  # a bound thread has it, and code written for OS threads expects it
STACK_STEP = 64 * 1024  # a multiple of every page size


class State(enum.Enum):
    """What a thread is doing, as `Thread.state` gives it.

    Attributes:
        NEW: It has not been started.
        RUNNABLE: It is ready to run, and is waiting for a carrier.
        ACTIVE: It is on a carrier, even if it is blocked there in a C call.
        SLEEPING: It is waiting in Treadle. `Thread.wait_reason` says for what.
        STOPPED: It has been suspended by `Thread.stop`.
        ZOMBIE: It has ended.
    """

    NEW = codes.NEW
    RUNNABLE = codes.RUNNABLE
    ACTIVE = codes.ACTIVE
    SLEEPING = codes.SLEEPING
    STOPPED = codes.STOPPED
    ZOMBIE = codes.ZOMBIE


class Policy(enum.Enum):
    """How a thread shares the processor with others of the same priority.

    Attributes:
        FIFO: It runs until it waits or yields. Only a higher priority preempts it.
        RR: Round robin: it goes to the back of the queue when its time slice expires.
        IO: The default. As RR, but when a timer or I/O wakes it, it passes the threads whose slices have expired.
        OTHER: Another name for IO.
    """

    FIFO = codes.FIFO
    RR = codes.RR
    IO = codes.IO
    OTHER = codes.IO


class ThreadOptions(TypedDict, total=False):
    """The keywords of `Thread` and `spawn`, for type checkers."""

    name: str | None
    priority: int
    policy: Policy
    stack_size: int | None
    daemon: bool
    bound: bool


def integer(value: Any, name: str, least: int, most: int = 2**62) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}") from None
    if not least <= number <= most:
        allowed = f"at least {least:,}" if number < least and most == 2**62 else f"from {least:,} to {most:,}"
        raise ValueError(f"{name} must be {allowed}, not {number:,}")
    return number


def level_of(priority: Any) -> int:
    lowest = -codes.DEFAULT_LEVEL
    return integer(priority, "priority", lowest, lowest + codes.LEVELS - 1) - lowest


def code_of(policy: Any) -> int:
    if not isinstance(policy, Policy):
        raise TypeError(f"policy must be a treadle.Policy, not {type(policy).__name__}")
    return policy.value


def stack_bytes(stack_size: Any, bound: bool = False) -> int:
    size = integer(stack_size, "stack_size", SMALLEST_STACK, OS_STACK_SIZE if bound else 2**62)
    return -(-size // STACK_STEP) * STACK_STEP


def thread_name(name: Any) -> str:
    """The report of an overflow cannot encode anything, so the name must be valid as it is."""
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, not {type(name).__name__}")
    return name if type(name) is str and name.isascii() else name.encode(errors="backslashreplace").decode()
