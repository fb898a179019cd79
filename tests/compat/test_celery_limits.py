"""Time limits and termination in Treadle's Celery pool, on both engines. The prefork pool is the control."""

import pytest
from celery_support import new_site
from support import NATIVE

pytestmark = [pytest.mark.slow, pytest.mark.timeout(120)]

LIMIT = 0.5
WORKERS = {
    "native": {"env": {"TREADLE_ENGINE": "native"}},
    "greenlet": {"env": {"TREADLE_ENGINE": "greenlet"}},
    "prefork": {"pool": "prefork"},
}


@pytest.fixture(scope="module", params=WORKERS)
def site(request, tmp_path_factory):
    """Its worker has one place, so each test also shows that the last one's task has given that up."""
    if request.param == "native" and not NATIVE:
        pytest.skip("needs the native engine")
    with new_site(tmp_path_factory.mktemp("celery")) as site:
        site.kind = request.param
        with site.worker("-c", "1", settings={"task_acks_late": True}, **WORKERS[site.kind]):
            yield site
            assert site.outcome(site.send("echo", 1)) == 1
            site.until(lambda: site.messages() == (0, 0))


def only_on(site, *kinds):
    if site.kind not in kinds:
        pytest.skip(f"this is not for the {site.kind} worker")


@pytest.mark.parametrize("way", ["spin", "sleep", "log"])
def test_a_soft_limit_can_be_caught(site, way):
    if way == "sleep":
        only_on(site, "native", "prefork")
    if way == "log":  # under prefork, `logging` may catch the exception and drop it
        only_on(site, "native", "greenlet")
    assert site.outcome(site.send("forever", way, True, soft_time_limit=LIMIT)) == "caught"


@pytest.mark.parametrize(("name", "options"), [("decorated", {}), ("own_call", {"soft_time_limit": LIMIT})])
def test_a_soft_limit_that_is_not_caught_fails_the_task(site, name, options):
    result = site.send(name, **options)
    assert site.outcome(result) == "SoftTimeLimitExceeded"
    site.until(lambda: f"Soft time limit ({LIMIT}s) exceeded for {name}[{result.id}]" in site.output.read_text())


def test_a_hard_limit_follows_a_soft_one(site):
    assert site.outcome(site.send("stubborn", soft_time_limit=LIMIT, time_limit=2 * LIMIT)) == "TimeLimitExceeded"


@pytest.mark.parametrize("way", ["spin", "sleep", "log"])
def test_a_hard_limit_unwinds_the_task(site, way):
    only_on(site, "native", *(["greenlet"] if way != "sleep" else []))
    result = site.send("forever", way, time_limit=LIMIT)
    assert site.outcome(result) == "TimeLimitExceeded"
    site.hear(f"left:{result.id}")
    assert site.outcome(site.send("echo", "the handler's lock is free")) == "the handler's lock is free"


@pytest.mark.parametrize("way", ["c", "swallow"])
def test_a_task_that_will_not_end_loses_its_place(site, way):
    only_on(site, "native", "greenlet")
    result = site.send("forever", way, time_limit=LIMIT)
    assert site.outcome(result) == "TimeLimitExceeded"
    assert site.outcome(site.send("echo", 2)) == 2
    assert f"forever[{result.id}]" in site.pool()["lingering"]
    if way == "swallow":
        site.until(lambda: site.outcome(site.send("swallowed")) > 1)


def test_a_value_that_comes_after_the_hard_limit_is_not_stored(site):
    only_on(site, "native", "greenlet")
    result = site.send("returns_anyway", time_limit=LIMIT)
    site.hear(f"traced:{result.id}")
    assert site.outcome(result) == "TimeLimitExceeded"


def test_terminating_a_task_that_spins(site):
    result = site.begin("forever", "spin")
    site.ask("revoke", task_id=result.id, terminate=True)
    assert (site.outcome(result), result.state) == ("TaskRevokedError", "REVOKED")
    if site.kind != "prefork":
        site.hear(f"left:{result.id}")
    assert site.ask("active") == []


def test_terminating_with_sigusr1_is_a_soft_limit(site):
    only_on(site, "native", "greenlet")
    result = site.begin("forever", "spin")
    site.ask("revoke", task_id=result.id, terminate=True, signal="SIGUSR1")
    site.until(lambda: f"forever[{result.id}] raised unexpected: SoftTimeLimitExceeded" in site.output.read_text())


def test_progress_does_not_overwrite_the_revoked_state(site):
    only_on(site, "native", "greenlet")
    for _ in range(20):
        result = site.begin("progress")
        site.ask("revoke", task_id=result.id, terminate=True)
        site.hear(f"traced:{result.id}")
        assert result.state == "REVOKED"


@pytest.mark.parametrize("terminate", [False, True])
def test_a_task_that_is_revoked_while_it_waits_never_runs(site, terminate):
    first, second = site.begin("hold"), site.queue("hold")
    site.ask("revoke", task_id=second.id, terminate=terminate)
    site.release(first)
    assert site.outcome(site.send("echo", 3)) == 3
    assert (site.outcome(first), site.outcome(second)) == (first.id, "TaskRevokedError")
    assert not site.board.exists(f"at:{second.id}")


def test_nothing_interrupts_the_bookkeeping(site):
    only_on(site, "native", "greenlet")
    result = site.begin("slow_to_finish", soft_time_limit=LIMIT, time_limit=1.5 * LIMIT)
    site.ask("pool_grow")
    assert site.outcome(site.send("forever", "spin", time_limit=2 * LIMIT)) == "TimeLimitExceeded"  # so both are past
    site.ask("pool_shrink")
    site.ask("revoke", task_id=result.id, terminate=True)
    site.release(result)
    site.hear(f"left:{result.id}")
    assert f"exceeded for slow_to_finish[{result.id}]" not in site.output.read_text()


@pytest.mark.parametrize(
    ("name", "args", "outcome"),
    [
        ("exits", [], "WorkerLostError"),
        ("cancels_itself", [True], "WorkerLostError"),
        ("cancels_itself", [False], "done"),
        ("times_itself", [], "timed out"),
    ],
)
def test_a_cancellation_or_an_exit_affects_only_its_own_task(site, name, args, outcome):
    only_on(site, "native", "greenlet")
    assert site.outcome(site.send(name, *args)) == outcome
    assert site.outcome(site.send("times_itself")) == "timed out"


@pytest.mark.parametrize(("limit", "error"), [(-1, "ValueError"), ("soon", "TypeError")])
def test_a_bad_limit_fails_its_task(site, limit, error):
    only_on(site, "native", "greenlet")
    result = site.send("echo", time_limit=limit)
    assert site.outcome(result) == error
    assert "the time limit must" in str(result.result)
