"""What Linux says, through `ioctl`, about a terminal and the like."""

import os
import sys
from typing import NamedTuple

FIONREAD, TIOCGDEV, TIOCGPTN = 0x541B, 0x80045432, 0x80045430  # on x86-64 and aarch64
PSEUDO_MAJORS = range(136, 144)


class Terminal(NamedTuple):
    device: int  # for the master of a pseudo-terminal, that of its other end
    is_master: bool

    @property
    def has_master(self) -> bool:
        return not self.is_master and (self.device >> 8 & 0xFFF) in PSEUDO_MAJORS


def identify(fd: int) -> Terminal | None:
    """None if it is no terminal, has been hung up, or the system does not tell."""
    if sys.platform != "linux":
        return None
    device = ask(fd, TIOCGDEV) if os.isatty(fd) else None
    return None if device is None else Terminal(device, ask(fd, TIOCGPTN) is not None)


def unread(fd: int) -> int:
    """How many bytes have come and not been read."""
    return ask(fd, FIONREAD) or 0


def ask(fd: int, request: int) -> int | None:
    """The number that an `ioctl` gives, or None if it fails."""
    import fcntl

    try:
        return int.from_bytes(fcntl.ioctl(fd, request, bytes(4)), sys.byteorder)
    except OSError:
        return None
