"""What the tests of the explicit I/O calls share."""

import errno

import pytest
import treadle
from support import PATIENCE, wait_until_blocked


def parked(fn, *args, **options):
    thread = treadle.spawn(fn, *args, daemon=True, **options)
    wait_until_blocked(thread)
    return thread


def green(fn, *args):
    return treadle.spawn(fn, *args, daemon=True).join(PATIENCE)


def assert_fails_as_closed(thread):
    with pytest.raises(OSError) as caught:
        thread.join(PATIENCE)
    assert caught.value.errno == errno.EBADF
