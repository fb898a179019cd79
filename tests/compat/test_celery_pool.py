"""Treadle's Celery pool in a real worker: choosing it, its size, and what goes on beside its tasks."""

import subprocess
import sys

import pytest
from celery_support import PATIENCE, POOL, new_site
from support import NATIVE, run_script, script_output

pytestmark = [pytest.mark.slow, pytest.mark.timeout(120)]

UNDER_RUN = [sys.executable, "-m", "treadle", "run", "-m", "celery"]


@pytest.fixture
def site(tmp_path):
    with new_site(tmp_path) as site:
        yield site


def counts(site):
    pool = site.pool()
    return pool["max-concurrency"], pool["running"], pool["waiting"]


@pytest.mark.parametrize(
    "how",
    [
        pytest.param({}, id="option"),
        pytest.param({"pool": None, "settings": {"worker_pool": POOL}}, id="setting"),
        pytest.param({"program": UNDER_RUN}, id="treadle run", marks=pytest.mark.native),
    ],
)
def test_choosing_the_pool(site, how):
    with site.worker("-c", "2", **how) as worker:
        assert site.outcome(site.send("where"))["is_green"] == NATIVE
        assert site.outcome(site.send("nested", 5)) == 5
        worker.terminate()
        assert worker.wait(PATIENCE) == 0, site.log()
    assert "Traceback" not in site.log()


def test_a_thread_and_its_backend_serve_one_task_after_another(site):
    with site.worker("-c", "1"):
        first, second = (site.outcome(site.send("where")) for _ in range(2))
    assert first == second


def test_each_task_has_its_own_request(site):
    with site.worker("-c", "20", "-E"):
        results = [site.begin("hold") for _ in range(20)]
        assert {task["id"] for task in site.ask("active")} == {result.id for result in results}
        site.release(*results)
        assert [site.outcome(result) for result in results] == [result.id for result in results]


def test_the_workers_limits_hold_unless_a_task_has_its_own(site):
    with site.worker("-c", "3", "--soft-time-limit", "0.5", "--time-limit", "600"):
        assert site.pool()["timeouts"] == [0.5, 600]
        patient = site.begin("hold", soft_time_limit=500)
        assert site.outcome(site.send("forever", "spin")) == "SoftTimeLimitExceeded"
        site.release(patient)
        assert site.outcome(patient) == patient.id


def test_growing_and_shrinking(site):
    with site.worker("-c", "1"):
        first, second, third = site.begin("hold"), site.queue("hold"), site.queue("hold")
        assert counts(site) == (1, 1, 2)
        site.ask("pool_grow", n=1)
        site.hear(f"at:{second.id}")
        assert counts(site) == (2, 2, 1)
        site.ask("pool_shrink", n=1)
        site.release(first)
        site.until(lambda: counts(site) == (1, 1, 1))
        assert "must be from 0 to 1, not 2" in site.ask("pool_shrink", n=2)["error"]
        assert "must be at least 0" in site.ask("pool_grow", n=-1)["error"]
        site.release(second, third)
        site.until(lambda: counts(site) == (1, 0, 0))
        assert (site.outcome(third), site.pool()["idle"]) == (third.id, 1)


def test_autoscaling(site):
    with site.worker("--autoscale", "3,0", env={"AUTOSCALE_KEEPALIVE": "0.2"}):
        results = [*(site.begin("hold") for _ in range(3)), site.queue("hold")]
        assert counts(site) == (3, 3, 1)
        site.release(*results)
        site.until(lambda: counts(site) == (0, 0, 0))
        assert site.pool()["idle"] == 0


def test_heartbeats_timers_and_other_tasks_go_on_beside_tasks_that_spin(site):
    with site.worker("-c", "3", "--heartbeat-interval", "1"):
        spinners = [site.begin("forever", "spin") for _ in range(2)]
        site.board.delete("heartbeat")
        site.hear("heartbeat"), site.hear("heartbeat")
        assert site.outcome(site.send("echo", 1, countdown=0.1)) == 1
        assert site.outcome(site.send("preempted")) > 0 or not NATIVE
        # A task stores its result before the loop hears that it has ended, so the last one may still be listed.
        site.until(lambda: {task["id"] for task in site.ask("active")} == {result.id for result in spinners})


def test_a_broker_with_no_event_loop(site, tmp_path):
    folders = dict.fromkeys(["data_folder_in", "data_folder_out", "control_folder"], str(tmp_path / "queues"))
    (tmp_path / "queues").mkdir()
    settings = {"broker_transport_options": {**folders, "polling_interval": 0.01}, "task_acks_late": True}
    site.app.conf.update(broker_write_url="filesystem://", **settings)
    with site.worker("-c", "1", settings={"broker_read_url": "filesystem://", **settings}) as worker:
        limited, held = site.send("forever", "spin", time_limit=0.5), site.begin("hold")
        site.release(held)
        assert (site.outcome(limited), site.outcome(held)) == ("TimeLimitExceeded", held.id)
        worker.terminate()
        assert worker.wait(PATIENCE) == 0, site.log()


def test_django_gives_each_task_a_connection_and_closes_it(site, tmp_path):
    pytest.importorskip("django")
    database = {"ENGINE": "django.db.backends.sqlite3", "NAME": str(tmp_path / "db")}
    (tmp_path / "site_settings.py").write_text(f"DATABASES = {{'default': {database}}}")
    with site.worker("-c", "3", env={"DJANGO_SETTINGS_MODULE": "site_settings"}):
        released, terminated = site.begin("query"), site.begin("query")
        assert site.outcome(site.send("open_connections")) == 2
        site.ask("revoke", task_id=terminated.id, terminate=True)
        site.release(released, *([] if NATIVE else [terminated]))
        site.until(lambda: site.outcome(site.send("open_connections")) == 0)


@pytest.mark.parametrize(
    ("options", "env", "message"),
    [
        (["--time-limit", "-1"], {}, "the time limit must not be negative"),
        ([], {"TREADLE_CARRIERS": "many"}, "TREADLE_CARRIERS"),
    ],
)
def test_a_bad_setting_keeps_the_worker_from_starting(site, options, env, message):
    command, environment = site.command(*options), site.environment(env=env)
    ended = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=PATIENCE)
    assert ended.returncode == 1 and message in ended.stderr.splitlines()[-1]


def test_jobs_wait_for_a_thread_if_no_other_can_start():
    pytest.importorskip("celery")
    script = """
        import logging, queue, treadle
        from unittest import mock
        from treadle.compat.celery import TaskPool

        logging.disable()
        pool, outcomes, gate = TaskPool(5), queue.Queue(), treadle.Event()
        pool.start()

        def apply(fn):
            pool.apply_async(fn, callback=outcomes.put, error_callback=lambda info: outcomes.put(info.type.__name__))

        no_room = mock.patch("treadle.compat.celery.runner.spawn", side_effect=MemoryError)
        with no_room:
            apply(int)  # no thread will ever come free for this one
        apply(gate.wait)
        with no_room:
            apply(lambda: 1 / 0)
            gate.set()
            print(*(outcomes.get() for _ in range(3)))
        pool.stop()
    """
    assert script_output(script) == "RuntimeError True ZeroDivisionError"


def test_without_celery_the_error_names_the_extra():
    ended = run_script("import sys; sys.modules['celery'] = None; import treadle.compat.celery")
    assert "install the `celery` extra" in ended.stderr
