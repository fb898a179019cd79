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


@pytest.fixture(scope="module")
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


on_native, on_both_engines, with_prefork = (
    pytest.mark.parametrize("site", list(WORKERS)[:count], indirect=True) for count in (1, 2, 3)
)


@with_prefork
def test_a_soft_limit_can_be_caught(site):
    assert site.outcome(site.send("forever", "spin", True, soft_time_limit=LIMIT)) == "caught"


def warn_at_gate(site, name, *args):
    """Gives a task its soft limit while it waits at its gate. Returns what the task says as it leaves."""
    result = site.begin(name, *args)
    site.ask("revoke", task_id=result.id, terminate=True, signal="SIGUSR1")
    site.release(result)
    return site.hear(f"left:{result.id}")


@on_both_engines
@pytest.mark.parametrize("way", ["group", "event", "control", "connection"])
def test_a_limit_does_not_lose_a_pooled_connection(site, way):
    assert warn_at_gate(site, "borrows", way) is True


@on_both_engines
def test_making_a_log_record_does_not_swallow_a_soft_limit(site):
    assert warn_at_gate(site, "makes_a_record") == "raised"


@on_both_engines
def test_logging_does_not_swallow_a_soft_limit(site):
    assert site.outcome(site.send("forever", "log", True, soft_time_limit=LIMIT)) == "caught"


@on_native
def test_limits_interrupt_a_blocking_call(site):
    assert site.outcome(site.send("forever", "sleep", True, soft_time_limit=LIMIT)) == "caught"
    result = site.send("forever", "sleep", time_limit=LIMIT)
    assert site.outcome(result) == "TimeLimitExceeded"
    site.hear(f"left:{result.id}")


@with_prefork
@pytest.mark.parametrize(("name", "options"), [("decorated", {}), ("own_call", {"soft_time_limit": LIMIT})])
def test_a_soft_limit_that_is_not_caught_fails_the_task(site, name, options):
    result = site.send(name, **options)
    assert site.outcome(result) == "SoftTimeLimitExceeded"
    site.until(lambda: f"Soft time limit ({LIMIT}s) exceeded for {name}[{result.id}]" in site.output.read_text())


@with_prefork
def test_a_hard_limit_follows_a_soft_one(site):
    assert site.outcome(site.send("stubborn", soft_time_limit=LIMIT, time_limit=2 * LIMIT)) == "TimeLimitExceeded"


@on_both_engines
@pytest.mark.parametrize("way", ["spin", "log"])
def test_a_hard_limit_unwinds_the_task(site, way):
    result = site.send("forever", way, time_limit=LIMIT)
    assert site.outcome(result) == "TimeLimitExceeded"
    site.hear(f"left:{result.id}")
    assert site.outcome(site.send("echo", "the handler's lock is free")) == "the handler's lock is free"


@on_both_engines
@pytest.mark.parametrize("way", ["c", "swallow"])
def test_a_task_that_will_not_end_loses_its_place(site, way):
    result = site.send("stuck", way, time_limit=LIMIT)
    assert site.outcome(result) == "TimeLimitExceeded"
    assert site.outcome(site.send("echo", 2)) == 2
    assert f"stuck[{result.id}]" in site.pool()["lingering"]
    if way == "swallow":
        site.until(lambda: site.outcome(site.send("swallowed")) > 1)


@on_both_engines
def test_a_value_that_comes_after_the_hard_limit_is_not_stored(site):
    result = site.send("returns_anyway", time_limit=LIMIT)
    site.hear(f"traced:{result.id}")
    assert site.outcome(result) == "TimeLimitExceeded"


@with_prefork
def test_terminating_a_task_that_spins(site):
    result = site.begin("forever", "spin")
    site.ask("revoke", task_id=result.id, terminate=True)
    assert (site.outcome(result), result.state) == ("TaskRevokedError", "REVOKED")
    if site.kind != "prefork":
        site.hear(f"left:{result.id}")
    assert site.ask("active") == []


@on_both_engines
def test_terminating_with_sigusr1_is_a_soft_limit(site):
    result = site.begin("forever", "spin")
    site.ask("revoke", task_id=result.id, terminate=True, signal="SIGUSR1")
    site.until(lambda: f"forever[{result.id}] raised unexpected: SoftTimeLimitExceeded" in site.output.read_text())


@on_both_engines
def test_progress_does_not_overwrite_the_revoked_state(site):
    for _ in range(20):
        result = site.begin("progress")
        site.ask("revoke", task_id=result.id, terminate=True)
        site.hear(f"traced:{result.id}")
        assert result.state == "REVOKED"


@on_both_engines
def test_started_does_not_overwrite_the_revoked_state(site):
    result = site.begin("tracked")
    site.ask("revoke", task_id=result.id, terminate=True)
    site.release(result)
    site.hear(f"traced:{result.id}")
    assert result.state == "REVOKED"


@on_both_engines
@pytest.mark.parametrize("terminate", [False, True])
def test_a_task_that_is_revoked_while_it_waits_never_runs(site, terminate):
    first, second = site.begin("hold"), site.queue("hold")
    site.ask("revoke", task_id=second.id, terminate=terminate)
    site.release(first)
    assert site.outcome(site.send("echo", 3)) == 3
    assert (site.outcome(first), site.outcome(second)) == (first.id, "TaskRevokedError")
    assert not site.board.exists(f"at:{second.id}")


@on_both_engines
def test_nothing_interrupts_the_bookkeeping(site):
    result = site.begin("slow_to_finish", soft_time_limit=LIMIT, time_limit=1.5 * LIMIT)
    site.ask("pool_grow")
    assert site.outcome(site.send("forever", "spin", time_limit=2 * LIMIT)) == "TimeLimitExceeded"  # so both are past
    site.ask("pool_shrink")
    site.ask("revoke", task_id=result.id, terminate=True)
    site.release(result)
    site.hear(f"left:{result.id}")
    assert f"exceeded for slow_to_finish[{result.id}]" not in site.output.read_text()


@on_both_engines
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
    assert site.outcome(site.send(name, *args)) == outcome
    assert site.outcome(site.send("times_itself")) == "timed out"


@on_both_engines
def test_a_task_does_not_share_the_main_threads_context_variables(site):
    assert site.outcome(site.send("inherits")) is False


@on_both_engines
@pytest.mark.parametrize(("limit", "error"), [(-1, "ValueError"), ("soon", "TypeError")])
def test_a_bad_limit_fails_its_task(site, limit, error):
    result = site.send("echo", time_limit=limit)
    assert site.outcome(result) == error
    assert "the time limit must" in str(result.result)
