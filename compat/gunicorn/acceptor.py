"""Accepts the gunicorn worker's connections, gives each a green thread, and keeps their number within the limit."""

import errno
import math
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import monotonic
from typing import Any

from ...runtime.core.codes import NEVER
from ...runtime.core.options import OS_STACK_SIZE
from ...runtime.io.waits import wait_readable
from ...runtime.sched.waiting import sleep
from ...runtime.threads.thread import Thread, current
from ...sync import Semaphore
from .connection import Connection

OUT_OF_RESOURCES = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM)
RETRY = 0.02  # between tries to make room for a client
COMPLAINT_INTERVAL = 1.0

# How long a connection must have been idle to give way. Any sooner, its request is likely to be on the way.
NEW_TENURE = 2.0
KEPT_TENURE = 0.5


class Origin:
    """Stands for a listener in `AsyncWorker.handle`, which asks for its address when it may already be closed."""

    def __init__(self, listener: Any) -> None:
        self._address = listener.getsockname()

    def getsockname(self) -> Any:
        return self._address


class Acceptor:
    """Has a thread for each listener. `serve(origin, connection, address)` runs on each connection's thread."""

    def __init__(self, listeners: list[Any], cfg: Any, log: Any, serve: Callable[[Origin, Connection, Any], None]):
        self.connections: dict[Thread, Connection] = {}
        self.kept_waiting: set[Origin] = set()  # the listeners on which a client waits for a place
        self._cfg, self._log, self._serve = cfg, log, serve
        self._listeners = {Origin(listener): listener for listener in listeners}
        self._places = Semaphore(cfg.worker_connections)
        self._complained_at = -math.inf
        self._threads = [
            Thread(self._accept_from, (origin,), name=f"accept {listener}", daemon=True)
            for origin, listener in self._listeners.items()
        ]

    # On the main thread

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def is_working(self) -> bool:
        return all(thread.is_alive() for thread in self._threads)

    def stop(self) -> None:
        """Closes the listeners. Calling it again is harmless."""
        while self._threads:
            thread = self._threads.pop()
            thread.cancel()
            if thread.is_alive():
                thread._wait_for_end(None)
            thread.detach()  # which reports the error that ended it, if one did
        while self._listeners:
            origin, listener = self._listeners.popitem()
            if self._cfg.reuse_port:  # the backlog is this worker's own, and closing would reset all who are in it
                with suppress(OSError):
                    for _ in range(self._cfg.backlog + 1):
                        self._admit(origin, *listener.accept())
            listener.close()

    # On a listener's thread

    def _accept_from(self, origin: Origin) -> None:
        """It holds no place while it waits for a client, since another listener may have a use for it."""
        listener = self._listeners[origin]
        listener.setblocking(False)
        candidates: list[Connection] = []
        while True:
            if not self._places.acquire(timeout=0):
                with self._making_room(origin, candidates):
                    if not self._places.acquire(timeout=RETRY):
                        continue
            try:
                client, address = listener.accept()
            except (BlockingIOError, ConnectionAbortedError):
                self._places.release()
                wait_readable(listener.fileno())
            except OSError as error:
                self._places.release()
                if error.errno not in OUT_OF_RESOURCES:
                    raise
                self._complain(error)
                with self._making_room(origin, candidates):
                    sleep(RETRY)
            else:
                self._admit(origin, client, address)

    @contextmanager
    def _making_room(self, origin: Origin, candidates: list[Connection]) -> Iterator[None]:
        """Waits for a client. Then an idle connection closes, or else those that are answered during the block do."""
        wait_readable(self._listeners[origin].fileno())
        if not self._dismiss_one(candidates):
            self.kept_waiting.add(origin)
        try:
            yield
        finally:
            self.kept_waiting.discard(origin)

    def _dismiss_one(self, candidates: list[Connection]) -> bool:
        """Chooses the one that has been idle longest. `candidates` keeps the runners-up, to save looking at all."""
        now = monotonic()

        def cutoff(connection: Connection) -> float:
            return now - (NEW_TENURE if connection.is_new else KEPT_TENURE)

        if not candidates:
            candidates += [each for each in self.connections.copy().values() if each.idle_since <= cutoff(each)]
            candidates.sort(key=lambda connection: connection.idle_since, reverse=True)
        while candidates:
            connection = candidates.pop()
            if connection.dismiss(cutoff(connection)):
                return True
        return False

    def _complain(self, error: OSError) -> None:
        if monotonic() >= self._complained_at + COMPLAINT_INTERVAL:
            self._complained_at = monotonic()
            self._log.warning("Cannot accept a connection: %s", error)

    def _admit(self, origin: Origin, client: socket.socket, address: Any) -> None:
        client.settimeout(None)  # whatever default the app has set
        connection = Connection(client, self._cfg.timeout or NEVER, self._cfg.keepalive)
        thread = Thread(self._attend, (origin, connection, address), daemon=True, stack_size=OS_STACK_SIZE)
        self.connections[thread] = connection
        thread.start()

    # On a connection's thread

    def _attend(self, origin: Origin, connection: Connection, address: Any) -> None:
        # To Treadle it is a daemon, so that a stuck request cannot hold up the exit. To `threading` it is not, or the
        # threads that a request starts would be daemons too.
        threading.current_thread()._daemonic = False  # type: ignore[attr-defined]
        try:
            self._serve(origin, connection, address)
        finally:
            del self.connections[current()]
            self._places.release()
