"""A patched call refuses bad arguments in CPython's own words."""

import pytest
from control import common_output

pytestmark = pytest.mark.native


def test_connect_and_a_multiprocessing_acquire():
    source = """
        import multiprocessing, socket

        def refusal(fn, *args, **options):
            try:
                fn(*args, **options)
            except (TypeError, OverflowError) as error:
                print(repr(error))

        def main():
            for timeout in None, 5:
                for address in "text", ("127.0.0.1", 70000):
                    with socket.socket() as sock:
                        sock.settimeout(timeout)
                        refusal(sock.connect, address)
                        refusal(sock.connect_ex, address)
            lock = multiprocessing.Lock()
            refusal(lock.acquire, True, 1, 2)
            refusal(lock.acquire, patience=1)

        call(main)
    """
    assert len(common_output(source).splitlines()) == 10
