"""The Python stacks of other threads, as users would want to read them."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from types import CodeType

from ...carrier.base import pause, peek
from ...carrier.base.frames import OWN_FILES
from ..core.task import Task
from . import registry

Stack = tuple[tuple[CodeType, int], ...]  # code and line, outermost first


def stacks_of(tasks: Collection[Task]) -> Iterator[Stack]:
    """Each task's stack, without Treadle's own frames. A task that has not run yet has none."""
    idents = {task.ident for task in tasks if task.ident is not None}
    paused = pause.stacks(idents)
    running = peek.stacks(idents) if paused is None else paused
    for task in tasks:
        carrier = task.carrier
        away = None if carrier is None else carrier.engine.frames_of(task)
        if away is None and carrier is not None and carrier.engine.pins and registry.is_away(task):
            away = []  # it has no frame, and the ones under its identity are those of its carrier's present task
        frames = running.get(task.ident or 0, ()) if away is None else away
        yield tuple([frame for frame in reversed(frames) if not frame[0].co_filename.startswith(OWN_FILES)])


def format_stack(stack: Stack) -> list[str]:
    import linecache

    lines = []
    for code, number in stack:
        lines.append(f'    File "{code.co_filename}", line {number}, in {code.co_name}')
        if source := linecache.getline(code.co_filename, number).strip():
            lines.append(f"      {source}")
    return lines


def format_spawn_site(code: CodeType, offset: int) -> list[str]:
    number = next((line for start, end, line in code.co_lines() if start <= offset < end), None)
    place, *source = format_stack(((code, number or code.co_firstlineno),))
    return [place.replace("File", "Spawned at", 1), *source]
