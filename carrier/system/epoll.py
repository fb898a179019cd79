"""The kernel's queue of I/O events, as the scheduler uses it.

This is the version for an uncompiled Treadle: it never opens, so every wait goes through the selector thread. Where
epoll.pyx is built, it is imported instead. A method that says "Guard held" neither blocks nor allocates.
"""


class Epoll:
    """Edge-triggered. Directions are the bits in directions.py."""

    is_open = False
    fd = waker = -1  # its own descriptors

    def open(self) -> bool:
        """Returns whether it is open now. Guard held."""
        return False

    def close(self) -> None:
        """Forget every descriptor. Guard held, and nobody listens."""

    def arm(self, fd: int, directions: int, known: bool) -> int:
        """Report the descriptor if it is ready now, and each time that it becomes so. Returns an errno. Guard held.

        Urgent data counts as something to read. A file that has no events, as on a disk, is never reported.
        `known` is a guess that it has been armed before.
        """
        raise NotImplementedError

    def disarm(self, fd: int) -> None:
        """Guard held."""
        raise NotImplementedError

    def has_events(self) -> bool:
        """Guard held. The monitor may call this."""
        raise NotImplementedError

    def harvest(self) -> int:
        """Take a batch of events, and return how many there are. One thread at a time may call this."""
        raise NotImplementedError

    def fd_at(self, index: int) -> int:
        raise NotImplementedError

    def directions_at(self, index: int) -> int:
        raise NotImplementedError

    def listen(self, seconds: float) -> bool:
        """Sleep until there are events, and return True; or until `nudge`, which may have come already.

        `seconds` is a limit of under a second, or infinite. This may return early.
        """
        raise NotImplementedError

    def nudge(self) -> None:
        """Guard held. The monitor may call this."""
        raise NotImplementedError


EPOLL = Epoll()
