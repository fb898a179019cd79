"""The portable way to learn that a descriptor is ready: an OS thread that sits in `selectors` and passes the news on.

It serves threads that have no carrier, needs no runtime, and ends when nobody has waited for a second. Each request is
answered once. Only that thread touches the selector, so asking takes no lock and is safe in a finalizer.
"""

from __future__ import annotations

import _thread
import os
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from ...carrier.system.directions import READ, WRITE
from ...carrier.system.windows import WINDOWS
from ..core.poller import POLLER, Watch

LINGER = 1.0
RETRY = 0.005  # between looks at a descriptor, when the process has no means to be told of it
BOTH = READ | WRITE  # the same bits as those of `selectors`

Report = Callable[[Watch, int], None]


class PipeBell:
    """Ends the relay's sleep: `ear` is readable from `ring` until `hush`."""

    def __init__(self) -> None:
        self.ear, self._rope = os.pipe()
        self.descriptors = [self.ear, self._rope]
        os.set_blocking(self._rope, False)

    def ring(self) -> None:
        os.write(self._rope, b"!")

    def hush(self) -> None:
        os.read(self.ear, 4096)

    def close(self) -> None:
        os.close(self.ear)
        os.close(self._rope)


class SocketBell:
    """The same for Windows, whose `select` takes no pipe."""

    def __init__(self) -> None:
        import socket

        self._ear, self._rope = socket.socketpair()
        self._rope.setblocking(False)
        with suppress(OSError):  # the pair need not be TCP
            self._rope.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.ear = self._ear.fileno()
        self.descriptors = [self.ear, self._rope.fileno()]

    def ring(self) -> None:
        self._rope.send(b"!")

    def hush(self) -> None:
        self._ear.recv(4096)

    def close(self) -> None:
        self._ear.close()
        self._rope.close()


class Relay:
    def __init__(self, report: Report) -> None:
        self.report = report
        self.requests: deque[tuple[Watch, int]] = deque()
        self.refused: list[Watch] = []  # by the selector, as /dev/tty is by kqueue: their waiters poll
        self.running = _thread.allocate_lock()
        self.bell = SocketBell() if WINDOWS else PipeBell()

    def submit(self, requests: Iterable[tuple[Watch, int]]) -> None:
        self.requests.extend(requests)
        if not self.running.acquire(False):
            with suppress(BlockingIOError):
                self.bell.ring()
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
            selector.register(self.bell.ear, READ)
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
            found = selector.select(RETRY if self.refused else LINGER)
        except (OSError, ValueError):  # `select` fails as a whole for one bad descriptor, or for too many
            time.sleep(RETRY)
            self._answer_all(selector)
            return True
        self._answer_refused()
        for key, ready in found:
            if key.data is None:
                self.bell.hush()
            elif key.fd in selector.get_map():  # kqueue lists a descriptor once for each direction
                wanted = selector.unregister(key.fd).events
                self.report(key.data, ready or BOTH)
                self._enter(selector, key.data, wanted & ~(ready or BOTH))
        return bool(found or POLLER.waiting)

    def _enter(self, selector: Any, watch: Watch, wanted: int) -> None:
        fd = watch.fd
        key = selector.get_map().get(fd)
        if key is not None and key.data is not None:
            if key.data is not watch and watch.closed:
                return
            selector.unregister(fd)
            wanted |= key.events if key.data is watch else 0
        if wanted and not watch.closed:
            try:
                selector.register(fd, wanted, watch)
            except (OSError, KeyError):
                self.refused.append(watch)

    def _answer_refused(self) -> None:
        while self.refused:
            self.report(self.refused.pop(), BOTH)

    def _answer_all(self, selector: Any) -> None:
        """Whoever still waits will look for themselves, and ask again."""
        self._answer_refused()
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
                fresh.bell.close()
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


def own_descriptors() -> list[int]:
    relay = _relays.get(None)
    return [] if relay is None else relay.bell.descriptors


def forget_parent() -> None:
    if _relays:
        _relays.pop(None).bell.close()
