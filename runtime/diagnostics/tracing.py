"""`trace`: record what the scheduler does, and write it to a file."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from ...carrier.base import guard
from ..core import options


def trace(path: str | os.PathLike[str], *, events: int = 200_000) -> AbstractContextManager[None]:
    """`with trace(path):` records which thread ran on which carrier, and why each stopped.

    The file is written as the block ends, however it ends.

    Args:
        path: The file to write. If it ends in `.json` it is for Perfetto, and if in `.html`, for a browser.
        events: Only so many of the latest events are kept, at 56 bytes each, with the names of their threads.

    Returns:
        The context manager.

    Raises:
        ValueError: `path` has another ending, or `events` is out of range.
        RuntimeError: On entering the block, if another trace is being taken.
        OSError: On entering the block, if the file cannot be written.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or a path, not {type(path).__name__}")
    if not os.fsdecode(path).lower().endswith((".json", ".html")):
        raise ValueError(f"path must end in .json or .html, not {os.fsdecode(path)!r}")
    return _tracing(os.path.abspath(os.fsdecode(path)), options.integer(events, "events", 1, 10**9))


def _check_writable(path: str) -> None:
    """Fail now, and not after the run. Until then an earlier file stays whole, and no empty one appears."""
    is_new = not os.path.lexists(path)
    open(path, "a").close()
    if is_new:
        os.remove(path)


@contextmanager
def _tracing(path: str, events: int) -> Iterator[None]:
    from . import trace_files
    from .recorder import Recorder
    from .timeline import Timeline

    recorder = Recorder(events)
    if not recorder.start():
        raise RuntimeError("a trace is already being taken, and there can be only one at a time")
    try:
        _check_writable(path)
    except OSError:
        recorder.stop()
        raise
    try:
        yield
    finally:
        if recorder.stop():
            end = guard.now()
            timeline = Timeline(recorder.events(), recorder.names(), end, max(recorder.count - events, 0))
            text = trace_files.as_html(timeline) if path.lower().endswith(".html") else trace_files.as_json(timeline)
            with open(path, "w", encoding="utf-8") as file:
                file.write(text)
