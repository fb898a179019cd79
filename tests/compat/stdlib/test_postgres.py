"""PostgreSQL's drivers after `patch`, against a real server."""

import pytest
from test_patch import CHECKS, run_checks

pytestmark = [pytest.mark.native, pytest.mark.slow, pytest.mark.timeout(200)]


def test_postgres(tmp_path):
    run_checks(tmp_path / "report.xml", CHECKS / "check_postgres.py", timeout=190)
