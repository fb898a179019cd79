"""`signal.signal` and `signal.set_wakeup_fd`, which CPython allows only on the main thread, in the `fn` of `run`."""

from __future__ import annotations

import _signal  # type: ignore[import-not-found]
import _thread
import functools
import signal
from collections.abc import Callable
from typing import Any

from ...runtime.sched import registry
from ...runtime.threads.lifecycle import current_runtime

Forward = Callable[[Callable[[], Any]], Any]

_local = _thread._local()


def forward_with(forward: Forward) -> None:
    """From now on the calling thread's calls are made by `forward(call)`."""
    _local.forward = forward
    _local.number = registry.current().number  # on the greenlet engine a thread-local is the whole carrier's


def _on_main_thread(call: Callable[[], Any]) -> Any:
    forward = getattr(_local, "forward", None)
    return call() if forward is None or _local.number != registry.current().number else forward(call)


def install() -> None:
    set_handler, set_wakeup_fd = _signal.signal, _signal.set_wakeup_fd

    @functools.wraps(set_handler)
    def forwarding_signal(number: int, handler: Any, /) -> Any:
        runtime = current_runtime()
        if runtime is not None and number in (runtime.signals or ()):
            raise ValueError(f"Treadle is using signal {number}: give it another pair, with Runtime(signals=...)")
        return _on_main_thread(functools.partial(set_handler, number, handler))

    @functools.wraps(set_wakeup_fd)
    def forwarding_set_wakeup_fd(*args: Any, **keywords: Any) -> Any:
        return _on_main_thread(functools.partial(set_wakeup_fd, *args, **keywords))

    forwarding_set_wakeup_fd.__module__ = signal.__name__  # or pydoc would leave it out
    _signal.signal = forwarding_signal
    signal.set_wakeup_fd = forwarding_set_wakeup_fd
