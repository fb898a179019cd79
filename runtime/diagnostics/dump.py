"""`dump`: what every thread is doing."""

from __future__ import annotations

import _thread
import io
import re
import sys
from collections import Counter, defaultdict
from types import CodeType, FrameType
from typing import Any, NamedTuple, TextIO

from ..core import codes, options, reasons
from ..core.codes import NEVER
from ..core.options import State
from ..core.reasons import Reason
from ..core.task import Task, Work
from ..sched import tracebacks
from ..sched.naming import name_of
from ..sched.registry import REGISTRY, work_of
from ..sched.tracebacks import Stack
from . import census, holders

NAMED = 3  # threads that are named in each group
WIDEST = 160  # of what a thread waits on

# The waits whose deadline is the user's own. The others may be made of short naps, between which they look again.
TIMED = {
    *(Reason.SLEEP, Reason.JOIN, Reason.STOP, Reason.GROUP, Reason.PARK),
    *(Reason.SEMAPHORE, Reason.MUTEX, Reason.CONDITION, Reason.EVENT, Reason.BARRIER, Reason.RWLOCK),
    *(Reason.SEND, Reason.RECEIVE, Reason.SELECT, Reason.THREADING_CONDITION),
}


class Likeness(NamedTuple):
    """What the threads of one group share."""

    state: int
    reason: str | None
    base_level: int
    level: int
    stack: Stack
    spawn_site: tuple[CodeType, int] | None  # if there is no stack
    has_run: bool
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
        groups[_likeness(task, stack, libraries.get(task))].append(task)
    lines = [f"treadle: {_count(len(tasks))}"]
    for library, threads in Counter(libraries.values()).most_common():
        lines.append(f"  {threads:,} holding a carrier: {library}")
    for likeness, members in groups.items():
        lines += ["", _headline(likeness, len(members)), *_describe_members(members[:NAMED])]
        if len(members) > NAMED:
            lines.append(f"  and {len(members) - NAMED:,} more")
        lines += tracebacks.format_stack(likeness.stack)
        if likeness.spawn_site is not None:
            lines += tracebacks.format_spawn_site(*likeness.spawn_site)
    return "\n".join(lines)


def _likeness(task: Task, stack: Stack, library: str | None) -> Likeness:
    state = codes.STOPPED if task.stopped and task.state == codes.SLEEPING else task.state
    work = None if stack else work_of(task)
    site = None if work is None else work._spawn_site()
    has_run = task.ident is not None
    return Likeness(state, reasons.WORDS[task.reason], task.base_level, task.level, stack, site, has_run, library)


def _is_of_interest(task: Task) -> bool:
    """An OS thread is left out unless it has a handle or is waiting, and so is the one that waits for the runtime."""
    if not task.adopted:
        return work_of(task) is not None
    return task.reason != Reason.RUN and (work_of(task) is not None or task.state == codes.SLEEPING)


def _count(threads: int) -> str:
    return "1 thread" if threads == 1 else f"{threads:,} threads"


def _headline(likeness: Likeness, threads: int) -> str:
    state = State(likeness.state).name.lower()
    if likeness.reason and (state, likeness.reason) != ("sleeping", "sleep"):
        state += f" on {likeness.reason}"
    if not likeness.has_run:
        state += ", yet to run"
    priority = f"priority {likeness.base_level - codes.DEFAULT_LEVEL}"
    if likeness.level != likeness.base_level:
        priority += f" (inherits {likeness.level - codes.DEFAULT_LEVEL})"
    holding = f", holding a carrier: {likeness.library}" if likeness.library else ""
    return f"{_count(threads)}, {state}, {priority}{holding}"


def _describe_members(tasks: list[Task]) -> list[str]:
    """Threads that wait for the same object, and for as long, share a line."""
    waits = [census.wait_of(task) for task in tasks]  # kept, so that no two targets have one `id`
    sharing: dict[tuple[int, str], tuple[str, list[str]]] = {}
    for task, (target, owner) in zip(tasks, waits, strict=True):
        key = id(target), _time_left(task)
        if key not in sharing:
            sharing[key] = "" if target is None else _describe_target(target, owner), []
        sharing[key][1].append(name_of(task))
    lines = []
    for (_, left), (awaited, names) in sharing.items():
        verb = "waits" if len(names) == 1 else "wait"
        time = left and f", {'each with ' if len(names) > 1 else ''}{left} left"
        lines.append(f"  {', '.join(names)}{awaited and f' {verb} {awaited}'}{time}")
    return lines


def _time_left(task: Task) -> str:
    seconds = census.time_left(task) if task.reason in TIMED else NEVER
    if seconds == NEVER:
        return ""
    return f"{seconds:,.1f} s" if seconds >= 1 else f"{seconds * 1000:.1f} ms"


def _describe_target(target: Any, owner: Task | None) -> str:
    if issubclass(type(target), Work):  # its state is given under its own name
        return f"for {name_of(target._task)}"
    text = _safe_repr(target)
    owners = _holders_of(target) if owner is None else [owner]
    names = ", ".join(map(name_of, owners[:NAMED]))
    if not owners or f"locked by {names}," in text:
        return f"on {text}"
    if isinstance(target, _thread.RLock):
        text = re.sub(r" owner=\d+", "", text)
    more = f" and {len(owners) - NAMED:,} more" if len(owners) > NAMED else ""
    return f"on {text}, held by {names}{more}"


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
