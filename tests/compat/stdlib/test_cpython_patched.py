"""CPython's own tests of what `patch` touches: whatever passes on a plain thread must pass on green ones."""

import importlib.util
import json
import signal
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from servers import running

pytestmark = [pytest.mark.native, pytest.mark.slow, pytest.mark.timeout(300)]

MODULES = ["queue", "threading_local", "socket", "ssl", "selectors", "subprocess", "httpservers", "logging"]


@pytest.mark.parametrize("module", [f"test_{name}" for name in MODULES])
def test_green_threads_pass_what_a_plain_thread_does(module, tmp_path):
    if not importlib.util.find_spec("test") or not importlib.util.find_spec(f"test.{module}"):
        pytest.skip("this interpreter was installed without its test suite")
    with ExitStack() as stack:
        runs = {}
        for mode in ("plain", "green"):
            (directory := tmp_path / mode).mkdir()
            log = stack.enter_context(open(directory / "log", "w"))
            command = [sys.executable, Path(__file__).with_name("cpython_io_suite.py"), module, mode, "report"]
            runs[mode] = stack.enter_context(
                running(command, stop=signal.SIGKILL, cwd=directory, stdout=log, stderr=log)
            )
        for mode, process in runs.items():
            assert process.wait(280) == 0, (tmp_path / mode / "log").read_text()[-4000:]
    plain, green = (json.loads((tmp_path / mode / "report").read_text()) for mode in ("plain", "green"))
    lost = set(plain["passed"]) - set(green["passed"])
    print(f"{module}: plain {len(plain['passed'])}, green {len(green['passed'])}")
    assert not lost, "\n".join([*sorted(lost), *green["failed"].values()])
    assert green["passed"] and green["switches"]
