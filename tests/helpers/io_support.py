"""What the tests of the explicit I/O calls share."""

import ctypes
import errno
import time

import pytest
import treadle
from support import PATIENCE, wait_until, wait_until_blocked


def parked(fn, *args, **options):
    thread = treadle.spawn(fn, *args, daemon=True, **options)
    wait_until_blocked(thread)
    return thread


def green(fn, *args):
    return treadle.spawn(fn, *args, daemon=True).join(PATIENCE)


def outcomes_after_a_stall(waits, make_ready, seconds=0.25, **options):
    """Gives each wait `seconds`, makes it ready, and keeps every thread from running until that time is over.

    Returns the outcomes of those that were made ready in time, which are all unless the machine is slow.
    """

    def run(wait):
        deadline = time.monotonic() + seconds
        try:
            return deadline, wait(seconds)
        except TimeoutError:
            return deadline, "timed out"

    def stall():
        with treadle.no_preempt():
            make_ready()
            ready_at = time.monotonic()
            ctypes.PyDLL(None).system(f"sleep {seconds}".encode())  # keeps the GIL, and no signal ends it
        return ready_at

    threads = [treadle.spawn(run, wait, daemon=True, **options) for wait in waits]
    wait_until(lambda: all(thread.state in (treadle.State.SLEEPING, treadle.State.ZOMBIE) for thread in threads))
    ready_at = green(stall)
    return {outcome for deadline, outcome in [thread.join(PATIENCE) for thread in threads] if ready_at < deadline}


def assert_fails_as_closed(thread):
    with pytest.raises(OSError) as caught:
        thread.join(PATIENCE)
    assert caught.value.errno == errno.EBADF
