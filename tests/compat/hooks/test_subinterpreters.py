"""Subinterpreters are as CPython made them, though they share the method tables that Treadle changes."""

import sys
import textwrap
from importlib.util import find_spec

import pytest
from control import common_output

pytestmark = [pytest.mark.migration, pytest.mark.native]

MODULE = "_interpreters" if sys.version_info >= (3, 13) else "_testcapi"
RUN = """
    def run_apart(code):
        if sys.version_info < (3, 13):
            import _testcapi
            assert _testcapi.run_in_subinterp(code) == 0
        else:
            import _interpreters
            other = _interpreters.create()
            assert (failure := _interpreters.exec(other, code)) is None, failure
            _interpreters.destroy(other)
"""
needs_them = pytest.mark.skipif(not find_spec(MODULE), reason=f"this interpreter has no {MODULE}")


def in_two_at_once(code):
    source = "join(start(run_apart, sys.argv[2]), start(run_apart, sys.argv[2]))"
    return common_output(source, textwrap.dedent(code), before=RUN).split()


@needs_them
def test_one_that_starts_threads_ends():
    code = """
        import os, threading, time
        lock = threading.Lock()
        def work():
            with lock:
                time.sleep(0.01)
            os.write(1, b"%d " % (threading.get_ident() == threading.current_thread().ident))
        for _ in range(2):
            threading.Thread(target=work).start()
    """
    assert in_two_at_once(code) == ["1"] * 4


@needs_them
def test_its_locks_and_its_threads_are_its_own():
    code = """
        import _thread, os, sys, traceback
        lock, files = _thread.allocate_lock(), set()
        for _ in range(100_000):
            with lock:
                pass
            try:
                lock.release()
            except RuntimeError as error:
                trace = error.__traceback__
        os.write(1, b"%d " % len(traceback.extract_tb(trace)))
    """
    assert in_two_at_once(code) == ["1"] * 2
