"""CPython's own tests of what `patch` touches: whatever passes on a plain thread must pass on green ones."""

import importlib.util
import json
import re
import signal
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from servers import running

pytestmark = [pytest.mark.native, pytest.mark.slow, pytest.mark.timeout(300)]

MODULES = ["queue", "threading_local", "socket", "ssl", "selectors", "subprocess", "httpservers", "logging"]


def run_both(module, folder, left_out):
    """Returns the exit status of each mode."""
    with ExitStack() as stack:
        runs = {}
        for mode in ("plain", "green"):
            (directory := folder / mode).mkdir(exist_ok=True)
            log = stack.enter_context(open(directory / "log", "w"))
            command = [sys.executable, Path(__file__).with_name("cpython_io_suite.py"), module, mode, "report"]
            runs[mode] = stack.enter_context(
                running([*command, *left_out], stop=signal.SIGKILL, cwd=directory, stdout=log, stderr=log)
            )
        return {mode: process.wait(280) for mode, process in runs.items()}


@pytest.mark.parametrize("module", [f"test_{name}" for name in MODULES])
def test_green_threads_pass_what_a_plain_thread_does(module, tmp_path):
    if not importlib.util.find_spec("test") or not importlib.util.find_spec(f"test.{module}"):
        pytest.skip("this interpreter was installed without its test suite")
    left_out = []
    while (statuses := run_both(module, tmp_path, left_out))["plain"] < 0 and len(left_out) < 5:
        # The tests may be those of a later patch release, and look for a crash that this one still has.
        left_out.append(re.findall(r"^\w+ \(test\.([\w.]+)\)", (tmp_path / "plain/log").read_text(), re.M)[-1])
    for mode, status in statuses.items():
        assert status == 0, (tmp_path / mode / "log").read_text()[-4000:]
    plain, green = (json.loads((tmp_path / mode / "report").read_text()) for mode in ("plain", "green"))
    lost = set(plain["passed"]) - set(green["passed"])
    print(f"{module}: plain {len(plain['passed'])}, green {len(green['passed'])}, crash CPython {left_out}")
    assert not lost, "\n".join([*sorted(lost), *green["failed"].values()])
    assert green["passed"] and green["switches"]
