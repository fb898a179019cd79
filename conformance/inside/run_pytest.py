"""`run_pytest ORDERS ARGUMENTS...`: runs pytest, with a plugin that keeps the journal."""

import sys

import pytest
from suite_journal import Journal

OPTIONS = ["--continue-on-collection-errors", "--tb=short", "-p", "no:cacheprovider"]


class Plugin:
    def __init__(self, journal):
        self.journal = journal
        self.verdict = None

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items):
        items[:] = self.journal.choose(items, lambda item: item.nodeid)

    def pytest_collectreport(self, report):
        if not report.passed:
            self.journal.result(report.nodeid, report.outcome, report.longreprtext)

    def pytest_runtest_logstart(self, nodeid):
        self.verdict = None
        self.journal.start(nodeid)

    def pytest_runtest_logreport(self, report):
        if report.failed or (self.verdict is None and (report.skipped or report.when == "call")):
            self.verdict = report.outcome, report.longreprtext

    def pytest_runtest_logfinish(self, nodeid):
        self.journal.result(nodeid, *(self.verdict or ("missing", "")))


def main(orders, *arguments):
    journal = Journal(orders)
    code = pytest.main([*OPTIONS, *arguments], plugins=[Plugin(journal)])
    if code not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED):
        sys.exit(code)
    journal.finish()


if __name__ == "__main__":
    main(*sys.argv[1:])
