"""A `ThreadPoolExecutor` that outlives a runtime, which took its green workers with it.

It would count them as idle for ever, and leave its work to them. Here it forgets them, and so starts new ones.
"""

import functools
import threading
from typing import Any

from ...runtime.threads import lifecycle
from ..imports import when_imported


def _forget_dead_workers(pool: Any) -> None:
    """The pool's lock is held. It looks at its workers only if a runtime has begun or ended since it last did."""
    era = lifecycle.starts, lifecycle.current_runtime() is None
    if vars(pool).get("_treadle_era") != era:
        pool._treadle_era = era
        if dead := {worker for worker in pool._threads if not worker.is_alive()}:
            pool._threads -= dead
            pool._idle_semaphore = threading.Semaphore(0)  # too low a count only starts a worker early


def _hook(module: Any) -> None:
    plain_adjust = module.ThreadPoolExecutor._adjust_thread_count

    @functools.wraps(plain_adjust)
    def adjust(self: Any) -> None:
        _forget_dead_workers(self)
        plain_adjust(self)

    module.ThreadPoolExecutor._adjust_thread_count = adjust


def install() -> None:
    when_imported("concurrent.futures.thread", _hook)
