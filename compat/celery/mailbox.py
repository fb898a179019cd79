"""How a task's thread gets a call made on the worker's event loop."""

import selectors
import socket
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress

Letter = Callable[[], object]


class Mailbox:
    """A queue of calls, with a descriptor that is readable while it has any. Posting never waits, and takes no lock."""

    def __init__(self) -> None:
        self._letters: deque[Letter] = deque()
        self._is_ringing = False
        self._ear, self._bell = socket.socketpair()
        self._ear.setblocking(False)
        self._bell.setblocking(False)

    def fileno(self) -> int:
        return self._ear.fileno()

    def post(self, letter: Letter) -> None:
        self._letters.append(letter)
        self.ring()

    def ring(self) -> None:
        """Wakes the reader."""
        if not self._is_ringing:
            self._is_ringing = True
            with suppress(OSError):  # a thread may outlive the pool
                self._bell.send(b"\0")

    def wait(self, seconds: float) -> None:
        with selectors.DefaultSelector() as selector:
            selector.register(self._ear, selectors.EVENT_READ)
            selector.select(seconds)

    def collect(self) -> Iterator[Letter]:
        """The calls that are here now. One that comes later rings again. There is one reader at a time."""
        with suppress(BlockingIOError):
            self._ear.recv(4096)
        self._is_ringing = False
        for _ in range(len(self._letters)):
            yield self._letters.popleft()

    def close(self) -> None:
        self._bell.close()
        self._ear.close()
