"""The unchanged programs run, and check their own results. Nothing here depends on a speed."""

import pytest

from benchmarks.contenders import python
from benchmarks.jobs import GROUPS
from benchmarks.programs import unchanged


@pytest.mark.native
@pytest.mark.parametrize(
    "name",
    [pytest.param(job.name, marks=[] if job.name == "queues" else pytest.mark.slow) for job in GROUPS["unchanged"]],
)
def test_a_program_runs_on_green_threads(name):
    arguments = {"count": 50, "wait": 0} if name == "connections" else {}
    assert python("patched.run", job=name, **arguments).measure()["value"] > 0


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_thread_that_fails_fails_its_program():
    with pytest.raises(RuntimeError, match="expected 2, and got 1"):
        unchanged.together([int, lambda: 1 / 0])
