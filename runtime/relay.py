"""The portable way to learn that a descriptor is ready: an OS thread that sits in `selectors` and passes the news on.

It serves threads that have no carrier, needs no runtime, and ends when nobody has waited for a second. Each request is
answered once. Only that thread touches the selector, so asking takes no lock and is safe in a finalizer.
"""

from __future__ import annotations

import _thread
import os
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from ..carrier.directions import READ, WRITE
from .poller import POLLER, Watch

LINGER = 1.0
BOTH = READ | WRITE  # the same bits as those of `selectors`

Report = Callable[[Watch, int], None]


class Relay:
    def __init__(self, report: Report) -> None:
        self.report = report
        self.requests: deque[tuple[Watch, int]] = deque()
        self.running = _thread.allocate_lock()
        self.ear, self.bell = os.pipe()
        os.set_blocking(self.bell, False)

    def close(self) -> None:
        os.close(self.ear)
        os.close(self.bell)

    def submit(self, requests: Iterable[tuple[Watch, int]]) -> None:
        self.requests.extend(requests)
        if not self.running.acquire(False):
            with suppress(BlockingIOError):
                os.write(self.bell, b"!")
            return
        try:
            _thread.start_new_thread(self._run, (_new_selector(),))
        except BaseException:
            self.running.release()
            raise

    def _run(self, selector: Any) -> None:
        import signal

        if hasattr(signal, "pthread_sigmask"):
            signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        with selector:
            selector.register(self.ear, READ)
            while True:
                while self._round(selector):
                    pass
                self._answer_all(selector)
                self.running.release()
                if not self.requests or not self.running.acquire(False):
                    return

    def _round(self, selector: Any) -> bool:
        """Returns False when there is no more to do."""
        while self.requests:
            self._enter(selector, *self.requests.popleft())
        try:
            found = selector.select(LINGER)
        except (OSError, ValueError):  # `select` fails as a whole for one bad descriptor
            self._answer_all(selector)
            return True
        for key, ready in found:
            if key.data is None:
                os.read(self.ear, 4096)
                continue
            selector.unregister(key.fd)
            self.report(key.data, ready or BOTH)
            self._enter(selector, key.data, key.events & ~(ready or BOTH))
        return bool(found or POLLER.waiting)

    def _enter(self, selector: Any, watch: Watch, wanted: int) -> None:
        key = selector.get_map().get(watch.fd)
        if key is not None and key.data is not None:
            if key.data is not watch and watch.closed:
                return
            selector.unregister(watch.fd)
            wanted |= key.events if key.data is watch else 0
        if wanted and not watch.closed:
            try:
                selector.register(watch.fd, wanted, watch)
            except (OSError, KeyError):
                self.report(watch, BOTH)

    def _answer_all(self, selector: Any) -> None:
        """Whoever still waits will look for themselves, and ask again."""
        for key in list(selector.get_map().values()):
            if key.data is not None:
                selector.unregister(key.fd)
                self.report(key.data, BOTH)


def _new_selector() -> Any:
    """Not epoll's: it would go on reporting a descriptor that was closed while a duplicate stayed open."""
    import selectors

    names = ("KqueueSelector", "PollSelector", "SelectSelector")
    return next(getattr(selectors, name) for name in names if hasattr(selectors, name))()


_relays: dict[None, Relay] = {}  # the only one, once it is needed


def ask(wishes: Iterable[tuple[Watch, int]], report: Report) -> bool:
    """Have `report(watch, directions)` called when each is ready. Returns False if there is no descriptor or thread."""
    try:
        if not _relays:
            fresh = Relay(report)
            if _relays.setdefault(None, fresh) is not fresh:
                fresh.close()
        _relays[None].submit(wishes)
    except (OSError, RuntimeError, ImportError):
        return False
    return True


def drop(watch: Watch) -> None:
    """The watch has been closed. A `poll` that is under way would keep its file open."""
    relay = _relays.get(None)
    if relay is not None and relay.running.locked():
        with suppress(OSError, RuntimeError):
            relay.submit([(watch, 0)])


def forget_parent() -> None:
    if _relays:
        _relays.pop(None).close()
