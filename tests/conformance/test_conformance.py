"""The conformance harness catches what is planted in a suite, and trusts no run that shows nothing."""

import os
import subprocess
import sys
import sysconfig
import textwrap
import venv
from fnmatch import fnmatchcase
from pathlib import Path

import pytest

from conformance import catalogue, environment, running
from conformance.catalogue import Difference, Suite
from conformance.comparing import compare
from conformance.outcomes import PROCESS, Run
from conformance.report import details, table

pytestmark = pytest.mark.native

PREAMBLE = """
import atexit, os, signal, subprocess, sys, time, unittest
GREEN = "treadle.compat.run_command" in sys.modules
def die():
    os.kill(os.getpid(), signal.SIGKILL)
"""
PLANTED = """
class Tests(unittest.TestCase):
    def test_1_fails(self): assert not GREEN, "planted"
    def test_2_crashes(self): GREEN and die()
    def test_3_skips(self): GREEN and self.skipTest("planted")
    def test_4_exits(self): GREEN and os._exit(0)
    def test_5_fails_on_both(self): assert False
    def test_6_passes(self): GREEN and atexit.register(die)
    if not GREEN:
        def test_7_is_missing(self): pass
"""


@pytest.fixture
def check(tmp_path):
    """Compares a module's two runs, in an environment that has the packages of this one."""
    prefix = tmp_path / "venv"
    venv.create(prefix, symlinks=True)
    environment.equip(prefix)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": prefix}))
    (packages / "outer.pth").write_text(f"import site; site.addsitedir({sysconfig.get_path('purelib')!r})\n")

    def run(source, *, with_pytest=False, patience=30, isolate=False, differences=(), **fields):
        (packages / "planted.py").write_text(PREAMBLE + textwrap.dedent(source))
        arguments = ["--disable-plugin-autoload", f"--rootdir={packages}", str(packages / "planted.py")]
        suite = Suite("planted", **({"pytest": arguments} if with_pytest else {"unittest": "planted"}), **fields)
        runner = running.Runner(str(prefix / "bin/python"), tmp_path / "logs", patience, isolate)
        return compare(suite, *(runner.run(suite, side) for side in running.SIDES), differences)

    return run


def short(outcomes):
    return {test.replace("::", ".").rpartition(".")[2]: outcome for test, outcome in outcomes.items()}


@pytest.mark.parametrize("with_pytest", [False, True], ids=["unittest", "pytest"])
def test_each_way_of_not_passing_is_pinned_to_its_test(check, with_pytest):
    comparison = check(PLANTED, with_pytest=with_pytest)
    assert short(comparison.unlisted) == {
        "test_1_fails": "failed",
        "test_2_crashes": "crashed",
        "test_3_skips": "skipped",
        "test_4_exits": "crashed",
        "test_7_is_missing": "missing",
        PROCESS: "crashed",
    }
    assert short(comparison.green.outcomes)["test_6_passes"] == "passed"
    assert not comparison.conforms and not comparison.doubts
    assert "AssertionError: planted" in details(comparison)


@pytest.mark.thorough
def test_a_hang_is_ended_and_the_rest_of_the_suite_runs(check):
    source = """
    class Tests(unittest.TestCase):
        def test_1_hangs(self): time.sleep(600 * GREEN)
        def test_2_passes(self): pass
    """
    comparison = check(source, patience=5)
    assert short(comparison.green.outcomes) == {"test_1_hangs": "hung", "test_2_passes": "passed"}
    assert not comparison.conforms


def test_a_failed_subtest_or_tear_down_counts(check):
    source = """
    class Tests(unittest.TestCase):
        def test_parts(self):
            with self.subTest(): assert not GREEN
        @classmethod
        def tearDownClass(cls): assert not GREEN
    """
    assert check(source).unlisted == {"planted.Tests.test_parts": "failed", "tearDownClass (planted.Tests)": "failed"}


def test_a_suite_conforms_when_its_differences_are_listed_or_left_out(check):
    source = """
    class Tests(unittest.TestCase):
        def test_differs(self): assert not GREEN
        def test_left_out(self): die()
        def test_passes(self): pass
    """
    listed = [Difference("planted", ["*.test_differs"], "planted")]
    comparison = check(source, differences=listed, left_out={"*.test_left_out": "planted"})
    assert comparison.conforms, details(comparison)
    assert table([comparison]).splitlines()[2].replace(" ", "").startswith("|planted|2|1|2|1|1|0|")


@pytest.mark.parametrize("source", ["", "raise ImportError", "class T(unittest.TestCase):\n def test(self): 1 / 0"])
def test_a_suite_that_passes_nothing_does_not_conform(check, source):
    comparison = check(source)
    assert not comparison.conforms
    assert "no test passed under python" in comparison.doubts


def test_a_run_whose_threads_are_not_green_does_not_conform(check, monkeypatch):
    monkeypatch.setitem(running.SIDES, "treadle", [])
    comparison = check("class Tests(unittest.TestCase):\n def test(self): pass")
    assert comparison.doubts == ["the threads under treadle run were not shown to be green"]
    assert not comparison.conforms


def test_a_listed_failure_does_not_excuse_a_crash():
    plain, green = Run({"a": "passed", "b": "failed"}), Run({"a": "crashed", "b": "hung"})
    assert compare(Suite("s"), plain, green, [Difference("s", ["*"], "planted")]).unlisted == green.outcomes


def test_the_guard_holds_isolated_children_too(check):
    """The events are raised by hand, so no socket is made and no name is looked up."""
    source = """
    def is_allowed(*event):
        return subprocess.run([sys.executable, "-I", "-c", f"import sys; sys.audit{event}"]).returncode == 0

    class Tests(unittest.TestCase):
        def test(self):
            assert is_allowed("socket.connect", None, ("::1", 80))
            assert not is_allowed("socket.connect", None, ("192.0.2.1", 80))
            assert not is_allowed("socket.getaddrinfo", "name.invalid")
    """
    comparison = check(source)
    assert comparison.conforms, details(comparison)
    assert comparison.green.refused == ["socket.connect '192.0.2.1'", "socket.getaddrinfo 'name.invalid'"]


def test_an_isolated_suite_has_a_loopback_of_its_own(check):
    if not running.can_isolate():
        pytest.skip("no network namespace can be made here")
    source = f"""
    import socket
    class Tests(unittest.TestCase):
        def test(self):
            assert os.readlink("/proc/self/ns/net") != {os.readlink("/proc/self/ns/net")!r}
            with socket.create_server(("127.0.0.1", 0)) as server:
                socket.create_connection(server.getsockname()).close()
    """
    assert check(source, isolate=True).conforms


def test_the_lists_name_suites_that_exist_and_libraries_that_are_pinned():
    suites = catalogue.load_suites()
    for difference in catalogue.load_differences():
        assert any(fnmatchcase(suite.name, difference.suite) for suite in suites)
    pinned = {line.partition("==")[0] for line in (catalogue.HERE / "requirements.txt").read_text().splitlines()}
    assert {suite.name for suite in catalogue.choose(suites, ["libraries"])} <= pinned


def test_it_installs_nothing_into_another_environment():
    command = [sys.executable, "-m", "conformance", "cachetools"]
    result = subprocess.run(command, cwd=catalogue.HERE.parent, capture_output=True, text=True, timeout=30)
    assert result.returncode == 1 and "Run `make conformance`" in result.stderr
