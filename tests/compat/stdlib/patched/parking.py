"""A thread that blocks its carrier stays ACTIVE. Only one that parks is SLEEPING, and that is what these look for."""

import os
import resource
from contextlib import contextmanager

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


def assert_at_rest():
    """A wait that looks again after a growing pause switches about ten times here, and one that spins thousands."""
    before = treadle.stats().switches
    treadle.sleep(0.03)
    assert treadle.stats().switches - before < 40


@contextmanager
def descriptors_for(count):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, len(os.listdir("/proc/self/fd")) + count), hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def receive_exactly(sock, size):
    data = bytearray()
    while len(data) < size:
        data += sock.recv(size - len(data)) or pytest.fail("the connection ended early")
    return bytes(data)
