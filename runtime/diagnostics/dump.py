"""`dump`: what every thread is doing."""

from __future__ import annotations

import _thread
import io
import sys
from collections import Counter, defaultdict
from types import FrameType
from typing import Any, NamedTuple, TextIO

from ..core import codes, options, reasons
from ..core.options import State
from ..core.reasons import Reason
from ..core.task import Task
from ..sched import tracebacks
from ..sched.registry import REGISTRY, work_of
from ..sched.tracebacks import Stack, name_of
from . import census, holders

NAMED = 3  # threads that are named in each group
WIDEST = 160  # of what a thread waits on


class Likeness(NamedTuple):
    """What the threads of one group share."""

    state: int
    reason: str | None
    base_level: int
    level: int
    stack: Stack
    library: str | None  # the one that makes them hold their carriers


def dump(file: TextIO | None = None) -> None:
    """Print every thread's state, priority, wait and stack. Threads that are alike are grouped.

    The threads go on running while it is made, so this is not a picture of one instant.

    Args:
        file: An open text file. The default is `sys.stderr`.

    Raises:
        TypeError: `file` is not a text file.
    """
    _check_file(file)
    out = sys.stderr if file is None else file
    out.write(describe_threads() + "\n")
    if hasattr(out, "flush"):
        out.flush()


class DumpHandler:
    """A signal handler that wakes nobody, so deadlock detection goes on in spite of it."""

    def __init__(self, file: TextIO | None) -> None:
        self._file = file

    def __call__(self, number: int, frame: FrameType | None) -> None:
        dump(self._file)


def dump_on(signal_number: int, file: TextIO | None = None) -> None:
    """Print a `dump` whenever the process gets a signal.

    The handler runs on the main thread, which is not a carrier, so it works while every carrier is blocked.

    Args:
        signal_number: The signal, such as `signal.SIGUSR1`. Its present handler is replaced.
        file: An open text file. The default is `sys.stderr`.

    Raises:
        ValueError: The signal cannot be caught, or Treadle itself is using it, or the caller is neither the main
            thread nor the `fn` of `run`.
    """
    import signal

    _check_file(file)
    number = options.integer(signal_number, "signal_number", 1, signal.NSIG - 1)
    try:
        signal.signal(number, DumpHandler(file))
    except OSError:
        raise ValueError(f"signal_number must be a signal that can be caught, not {number}") from None


def _check_file(file: object) -> None:
    if file is not None and (not hasattr(file, "write") or isinstance(file, io.RawIOBase | io.BufferedIOBase)):
        raise TypeError(f"file must be an open text file, not {type(file).__name__}")


def describe_threads() -> str:
    tasks = list(filter(_is_of_interest, REGISTRY.tasks()))
    groups: defaultdict[Likeness, list[Task]] = defaultdict(list)
    libraries = holders.libraries()
    for task, stack in zip(tasks, tracebacks.stacks_of(tasks), strict=True):
        state = codes.STOPPED if task.stopped and task.state == codes.SLEEPING else task.state
        groups[
            Likeness(state, reasons.WORDS[task.reason], task.base_level, task.level, stack, libraries.get(task))
        ].append(task)
    lines = [f"treadle: {_count(len(tasks))}"]
    for library, threads in Counter(libraries.values()).most_common():
        lines.append(f"  {threads:,} holding a carrier: {library}")
    for likeness, members in groups.items():
        lines += ["", _headline(likeness, len(members)), *map(_describe_member, members[:NAMED])]
        if len(members) > NAMED:
            lines.append(f"  and {len(members) - NAMED:,} more")
        lines += tracebacks.format_stack(likeness.stack)
    return "\n".join(lines)


def _is_of_interest(task: Task) -> bool:
    """An OS thread is left out unless it has a handle or is waiting, and so is the one that waits for the runtime."""
    if not task.adopted:
        return work_of(task) is not None
    return task.reason != Reason.RUN and (work_of(task) is not None or task.state == codes.SLEEPING)


def _count(threads: int) -> str:
    return "1 thread" if threads == 1 else f"{threads:,} threads"


def _headline(likeness: Likeness, threads: int) -> str:
    reason = f" on {likeness.reason}" if likeness.reason else ""
    priority = f"priority {likeness.base_level - codes.DEFAULT_LEVEL}"
    if likeness.level != likeness.base_level:
        priority += f" (inherits {likeness.level - codes.DEFAULT_LEVEL})"
    holding = f", holding a carrier: {likeness.library}" if likeness.library else ""
    return f"{_count(threads)}, {State(likeness.state).name.lower()}{reason}, {priority}{holding}"


def _describe_member(task: Task) -> str:
    line = f"  {name_of(task)}"
    target, owner = census.wait_of(task)
    if target is not None:
        line += f" waits on {_safe_repr(target)}"
    owners = _holders_of(target) if owner is None else [owner]
    if owners:
        line += f", held by {', '.join(map(name_of, owners[:NAMED]))}"
    if len(owners) > NAMED:
        line += f" and {len(owners) - NAMED:,} more"
    return line


def _holders_of(lock: Any) -> list[Task]:
    """For the locks that know their holders only by number."""
    if isinstance(lock, _thread.RLock):
        description = _thread.RLock.__repr__(lock)
        return [task for task in REGISTRY.tasks() if f" owner={task.ident} " in description]
    numbers = set(lock._holders()) if hasattr(type(lock), "_holders") else set()
    return [task for task in REGISTRY.tasks() if task.number in numbers] if numbers else []


def _safe_repr(target: Any) -> str:
    try:
        text = repr(target)
    except Exception:
        text = object.__repr__(target)
    return text if len(text) <= WIDEST else f"{text[: WIDEST - 3]}..."
