"""Finding a cycle of mutexes and joins, in the thread that is about to close it."""

from __future__ import annotations

from ...carrier.base import guard
from ..core.config import CONFIG
from ..core.task import Task
from ..errors import Deadlock
from . import scheduler, tracebacks
from .naming import name_of
from .registry import REGISTRY


def refuse_to_close(task: Task) -> int:
    """The task is to wait for another, with no deadline. The guard is held, and is free if this raises."""
    assert guard.protects(task)
    if task.owned is None and (task.joiners is None or task.joiners.first is None):
        return 0  # nobody waits for it, so a long chain of waits costs no walk as it grows
    length = _cycle_length(task) if CONFIG.finds_cycles else 0
    if length == 0:
        return 0
    member = holder(task)
    scheduler.withdraw(task)
    guard.unlock()
    cycle = [task]
    for _ in range(length - 1):
        assert member is not None
        cycle.append(member)
        guard.lock()
        member = holder(member)
        guard.unlock()
        if member is None:  # a cancellation has broken the cycle meanwhile
            break
    raise Deadlock(_describe(cycle))


def holder(task: Task) -> Task | None:
    """The task that holds the mutex that this one waits for, or that it is joining; or None."""
    assert guard.protects(task)
    queue = task.waiter.queue
    if queue is None:
        return None
    return queue.awaited if queue.owner is None else queue.owner


def _cycle_length(task: Task) -> int:
    member = holder(task)
    length = 1
    most = 0 if guard.shared_slot() else REGISTRY.totals().listed
    while member is not task:
        if member is None or not member.awaits_thread or not member.forever or length > most:
            return 0
        member = holder(member)
        length += 1
    return length


def _describe(cycle: list[Task]) -> str:
    lines = [f"waiting here would close a cycle of {len(cycle)} threads:"]
    for task, stack, awaited in zip(cycle, tracebacks.stacks_of(cycle), cycle[1:] + cycle[:1], strict=True):
        lines.append(f"  {name_of(task)} waits for {name_of(awaited)}")
        lines += tracebacks.format_stack(stack[-1:])
    return "\n".join(lines)
