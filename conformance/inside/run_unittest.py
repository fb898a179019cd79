"""`run_unittest ORDERS MODULE`: runs a module of unittest cases, such as one of CPython's."""

import importlib
import sys
import unittest

from suite_journal import Journal


def name_of(test):
    return test.id().removeprefix("test.")


def flatten(suite):
    for test in suite:
        yield from flatten(test) if isinstance(test, unittest.TestSuite) else [test]


class Result(unittest.TestResult):
    """Errors outside any test, as in `setUpClass`, are written under unittest's name for them."""

    def __init__(self, journal):
        super().__init__()
        self.journal = journal
        self.running = self.verdict = None

    def startTest(self, test):
        self.running, self.verdict = name_of(test), None
        self.journal.start(self.running)

    def stopTest(self, test):
        if self.running:
            self.journal.result(self.running, *(self.verdict or ("missing", "")))
        self.running = None

    def judge(self, test, outcome, message=""):
        if not self.running:
            self.journal.result(name_of(test), outcome, message)
        elif not self.verdict or outcome == "failed":
            self.verdict = outcome, message

    def addSuccess(self, test):
        self.judge(test, "passed")

    def addError(self, test, error):
        self.judge(test, "failed", self._exc_info_to_string(error, test))

    addFailure = addError

    def addSubTest(self, test, subtest, error):
        if error:
            self.addError(test, error)

    def addSkip(self, test, reason):
        self.judge(test, "skipped", str(reason))

    def addExpectedFailure(self, test, error):
        self.judge(test, "skipped", "an expected failure")

    def addUnexpectedSuccess(self, test):
        self.judge(test, "failed", "an unexpected success")


def turn_off_optional_resources():
    """The Internet is one. CPython's tests take them all unless they are told."""
    try:
        from test import support
    except ImportError:
        return
    support.use_resources, support.verbose = {}, 0


def main(orders, module):
    journal = Journal(orders)
    turn_off_optional_resources()
    loaded = unittest.defaultTestLoader.loadTestsFromModule(importlib.import_module(module))
    suite = unittest.TestSuite(journal.choose(flatten(loaded), name_of))
    del loaded  # so that each test is freed once it has run
    suite.run(Result(journal))
    journal.finish()


if __name__ == "__main__":
    main(*sys.argv[1:])
