"""Keeps the signals that reach a gunicorn worker before it has handlers of its own.

Until then it has the arbiter's, which put a signal in a queue that nobody reads. CPython also forgets any signal that
reaches a child before `os.fork` has returned. A worker that missed its SIGTERM would go on accepting connections until
the arbiter killed it.
"""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

SIGNALS = (signal.SIGTERM, signal.SIGQUIT, signal.SIGINT, signal.SIGUSR1)  # those that the arbiter sends


class Fork(threading.local):
    """What a thread needs to know as it forks."""

    worker: Any = None  # the last that it made
    mask: set[int | signal.Signals] | None = None  # to go back to, while it forks for that worker


_fork = Fork()
_kept: list[int] = []


def keep_for(worker: Any) -> None:
    """Called in the arbiter, which is about to fork for this worker."""
    _fork.worker = worker


@contextmanager
def handing_over() -> Iterator[None]:
    """Surrounds the installation of the worker's handlers, which then get the signals that were kept."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
    try:
        yield
        while _kept:
            signal.raise_signal(_kept.pop())
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _block() -> None:
    if _fork.worker is not None and not isinstance(_fork.worker.pid, int):  # it has no process yet
        _fork.mask = signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)


def _unblock() -> None:
    mask, _fork.mask = _fork.mask, None
    if mask is not None:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _start_keeping() -> None:
    if _fork.mask is not None:
        for number in SIGNALS:
            signal.signal(number, lambda number, frame: _kept.append(number))
    _unblock()


os.register_at_fork(before=_block, after_in_parent=_unblock, after_in_child=_start_keeping)
