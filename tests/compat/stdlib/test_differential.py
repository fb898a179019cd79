"""A patched call on a green thread gives what it gives on an OS thread. `differential/` has the random sequences."""

from pathlib import Path

import pytest
from control import common_output, green_output
from support import script_output

pytestmark = pytest.mark.native

SCENES = 10


def compare(first_seed, count, timeout):
    source = f"""
        import sys
        sys.path.insert(0, {str(Path(__file__).with_name("differential"))!r})
        import compare
        compare.main({first_seed}, {count})
    """
    parks = [int(line.split()[1]) for line in script_output(source, timeout=timeout).splitlines()]
    assert len(parks) == SCENES
    assert min(parks) > 0


def test_random_calls():
    compare(0, 4, timeout=55)


@pytest.mark.slow
@pytest.mark.timeout(300)
@pytest.mark.parametrize("first_seed", range(100, 200, 25))
def test_more_random_calls(first_seed):
    compare(first_seed, 25, timeout=280)


def test_a_low_water_mark_from_before_the_patch():
    before = """
        import socket
        near, far = socket.socketpair()
        near.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, 4)
    """
    source = """
        far.send(b"ab")
        reader = start(lambda: print(near.recv(9)))
        settle(reader)
        far.send(b"cd")
        join(reader)
    """
    assert common_output(source, before=before) == "b'abcd'"


def test_the_first_wait_of_a_process_needs_no_descriptor():
    source = """
        import contextlib, resource, select, socket
        with socket.create_server(("127.0.0.1", 0)) as listener:
            near, far = socket.create_connection(listener.getsockname()), listener.accept()[0]
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
        with contextlib.suppress(OSError):
            while True:
                os.dup(0)
        waits = {0: lambda: near.recv(9), socket.MSG_OOB: lambda: select.select([], [], [near])[2] == [near]}
        for flags, wait in waits.items():
            waiter = start(lambda: print(wait()))
            settle(waiter)
            far.send(b"!", flags)
            join(waiter)
        near.close()
        far.close()
    """
    assert common_output(source).split() == ["b'!'", "True"]


def test_closerange_spares_the_descriptors_that_treadle_waits_with():
    source = """
        def wait_for_a_byte():
            reader, writer = os.pipe()
            thread = start(lambda: print(os.read(reader, 1)))
            settle(thread)
            os.write(writer, b"x")
            join(thread)

        wait_for_a_byte()
        os.closerange(3, 1000)
        wait_for_a_byte()
    """
    assert green_output(source).split() == ["b'x'"] * 2
