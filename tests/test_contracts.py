"""The scheduler's assertions: a checked build aborts at one that fails, and a normal build has none."""

import ast
import os
import re
import signal

import pytest
from support import ROOT, run_script
from treadle.carrier.base.guard import IS_CHECKED

SCHEDULER = ("carrier", "runtime", "sync")
WITHOUT_THE_GUARD = """
    import treadle
    from treadle.runtime.core.config import CONFIG
    print(treadle.run(lambda: CONFIG.engine.can_leave()))
"""
IN_THE_WRONG_STATE = """
    import treadle
    from treadle.runtime.sched.director import Director
    treadle.run(lambda: Director().hand_to(treadle.Thread()._task), carriers=1)
"""


def assertions(package):
    for path in (path for folder in SCHEDULER for path in (package / folder).rglob("*.py")):
        yield from (node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.Assert))


def test_each_assertion_has_the_form_that_the_build_rewrites():
    """One line, with no message. It must also change nothing, since most builds leave it out."""
    found = list(assertions(ROOT))
    assert len(found) > 100
    odd = [node for node in found if node.msg or node.lineno != node.end_lineno or ":=" in ast.unparse(node)]
    assert [ast.unparse(node) for node in odd] == []


@pytest.mark.slow
@pytest.mark.timeout(300)
def test_an_install_removes_them_from_the_source(installed):
    assert "def switch(" in (installed.package / "runtime/sched/switching.py").read_text()
    assert [ast.unparse(node) for node in assertions(installed.package)] == []


@pytest.mark.native
def test_only_a_checked_build_notices_that_the_guard_is_not_held():
    assert IS_CHECKED or not os.environ.get("TREADLE_CHECKED")
    result = run_script(WITHOUT_THE_GUARD)
    if IS_CHECKED:
        assert result.returncode == -signal.SIGABRT
        assert re.search(r"broken contract: .*native/engine.pyx:\d+: guard.is_held_or_shared\(\)", result.stderr)
    else:
        assert (result.returncode, result.stdout) == (0, "True\n")


@pytest.mark.native
@pytest.mark.skipif(not IS_CHECKED, reason="needs a checked build")
def test_a_checked_build_notices_a_task_in_the_wrong_state():
    result = run_script(IN_THE_WRONG_STATE)
    assert result.returncode == -signal.SIGABRT
    assert re.search(r"broken contract: .*readyqueue.py:\d+: task.state == codes.RUNNABLE", result.stderr)
