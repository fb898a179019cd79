"""`multiprocessing`'s resource tracker, when a finalizer calls it in the middle of another call.

Without a GIL, an object that is dropped after a migration is freed later, between any two bytecodes of the carrier that
made it. So one semaphore's finalizer can run inside another's. Older trackers then warn of a leak. Here the inner
message waits until the outer call has let go of the tracker's lock, as it does in newer ones.
"""

from collections import deque
from contextlib import suppress
from typing import Any

from ..imports import when_imported


def _queue_inner_messages(module: Any) -> None:
    tracker = module._resource_tracker
    if not hasattr(module, "ReentrantCallError") or hasattr(tracker, "_reentrant_messages"):
        return  # it is too old to notice, or new enough to do this itself
    plain_send, plain_ensure_running = tracker._send, tracker.ensure_running
    waiting: deque[tuple[str, ...]] = deque()

    def send(*message: str) -> None:
        if tracker._lock._is_owned():
            waiting.append(message)
        else:
            plain_send(*message)

    def ensure_running() -> None:
        """Every call comes through here, and only here is the lock held."""
        plain_ensure_running()
        messages = []
        with suppress(IndexError):
            while True:  # all are taken first, since sending comes back here
                messages.append(waiting.popleft())
        for message in messages:
            plain_send(*message)

    tracker._send = send
    tracker.ensure_running = module.ensure_running = ensure_running


def install() -> None:
    when_imported("multiprocessing.resource_tracker", _queue_inner_messages)
