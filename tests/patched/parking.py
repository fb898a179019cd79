"""A thread that blocks its carrier stays ACTIVE. Only one that parks is SLEEPING, and that is what these look for."""

import pytest
import treadle
from support import PATIENCE, wait_until_blocked


def parked(fn, *args):
    """Spawn `fn`, and return its thread once it has parked."""
    thread = treadle.spawn(fn, *args)
    wait_until_blocked(thread)
    return thread


def cancel(thread):
    thread.cancel()
    with pytest.raises(treadle.ThreadCancelled):
        thread.join(PATIENCE)


def receive_exactly(sock, size):
    data = bytearray()
    while len(data) < size:
        data += sock.recv(size - len(data)) or pytest.fail("the connection ended early")
    return bytes(data)
