"""`cpython_io_suite.py MODULE plain|green REPORT [LEFT_OUT...]`: runs a test module of CPython, and reports in JSON.

"green" runs it inside a green thread, patched, with every `threading.Thread` green too. Either way it is held to
loopback.
"""

import fnmatch
import importlib
import json
import sys
import unittest
from pathlib import Path

import treadle
from test import support

sys.path.append(str(Path(__file__).parents[3] / "conformance/inside"))
import loopback_guard

# Left out of both runs.
NOT_LOOPBACK = {
    "test_socket.*VSOCK*": "it talks to the hypervisor",
    "test_socket.*CAN*": "it needs a CAN bus",
    "test_socket.*ISOTP*": "it needs a CAN bus",
    "test_socket.*J1939*": "it needs a CAN bus",
    "test_socket.*TIPC*": "it talks to a cluster",
    "test_socket.*RDS*": "it talks to a cluster",
    "test_socket.*Bluetooth*": "it needs a radio",
    "test_socket.*QIPCRTR*": "it talks to a modem",
}


def flatten(suite):
    for test in suite:
        yield from flatten(test) if isinstance(test, unittest.TestSuite) else [test]


def matches(test, patterns):
    return any(fnmatch.fnmatchcase(test.id().removeprefix("test."), pattern) for pattern in patterns)


class Outcomes(unittest.TextTestResult):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.passed = []

    def addSuccess(self, test):
        super().addSuccess(test)
        self.passed.append(test.id())


def run_module(name, left_out):
    suite = unittest.defaultTestLoader.loadTestsFromModule(importlib.import_module(f"test.{name}"))
    chosen = unittest.TestSuite(test for test in flatten(suite) if not matches(test, [*NOT_LOOPBACK, *left_out]))
    del suite  # so that each test is freed once it has run
    result = unittest.TextTestRunner(resultclass=Outcomes, verbosity=2).run(chosen)
    failed = {test.id(): text for test, text in result.failures + result.errors}
    return {"passed": result.passed, "failed": failed}


if __name__ == "__main__":
    name, mode, report, *left_out = sys.argv[1:]
    support.use_resources = {}
    support.verbose = 0
    loopback_guard.install()
    if mode == "green":
        treadle.patch(threads=True)
        outcomes = treadle.run(run_module, name, left_out, stack_size=8 * 2**20)
        outcomes["switches"] = treadle.stats().switches
    else:
        outcomes = run_module(name, left_out)
    Path(report).write_text(json.dumps(outcomes))
