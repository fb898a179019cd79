"""The Celery jobs run, with few tasks. Nothing here depends on a speed."""

import pytest

from benchmarks.contenders import python


@pytest.mark.slow
@pytest.mark.parametrize(("program", "sizes"), [("rate", {"count": 60, "concurrency": 10}), ("tail", {"pings": 5})])
def test_a_job_gives_a_figure(program, sizes):
    contender = python(f"tasks.{program}", **sizes).needing("celery", "redis", "redis-server")
    if obstacle := contender.obstacle():
        pytest.skip(obstacle)
    assert contender.measure()["value"] > 0
