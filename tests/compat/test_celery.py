"""A real Celery worker, unchanged, on Redis."""

import json
import subprocess
import sys
import time

import pytest
from servers import redis_server, running
from support import script_environment

pytestmark = [pytest.mark.native, pytest.mark.slow]

TASKS = 2000
APP = """
import json, os, time
import greenlet  # with it, Celery tells threads apart by `greenlet.getcurrent`
import redis, treadle
from celery import Celery
from treadle.runtime.sched.waiting import is_green

app = Celery("jobs", broker=os.environ["BROKER"])
log = redis.Redis(connection_pool=redis.BlockingConnectionPool.from_url(os.environ["BROKER"], timeout=None))

@app.task(bind=True, name="job")
def job(self, number):
    time.sleep(0.2)  # many others begin meanwhile
    request = self.request
    crowd = treadle.stats().threads, len(os.listdir("/proc/self/task"))
    log.rpush("runs", json.dumps([number, request.retries, request.id, request.args, is_green(), *crowd]))
    if not request.retries:
        raise self.retry(countdown=0)
"""


@pytest.mark.timeout(300)
def test_each_task_retries_once_with_its_own_request(tmp_path):
    celery, redis = pytest.importorskip("celery"), pytest.importorskip("redis")
    (tmp_path / "jobs.py").write_text(APP)
    output = tmp_path / "worker.log"
    command = [sys.executable, "-m", "treadle", "run", "-m", "celery", "-A", "jobs", "worker", "-P", "threads"]
    command += ["-c", "1000", "--without-mingle", "--without-gossip", "--without-heartbeat"]
    with redis_server() as port, redis.Redis("127.0.0.1", port) as log, output.open("w") as file:
        broker = f"redis://127.0.0.1:{port}/0"
        with celery.Celery(broker=broker, set_as_current=False) as app:
            for number in range(TASKS):
                app.send_task("job", [number], task_id=f"id-{number}")
        options = {"cwd": tmp_path, "stdout": file, "stderr": subprocess.STDOUT}
        runs, start = [], time.monotonic()
        with running(command, env=script_environment({"BROKER": broker}), **options) as worker:
            while len(runs) < 2 * TASKS:
                for _ in range(30):
                    if entry := log.blpop("runs", timeout=1):
                        break
                assert entry, f"the worker stalled after {len(runs)} runs\n{output.read_text()[-3000:]}"
                number, _, name, args, *_ = run = json.loads(entry[1])
                assert (name, args) == (f"id-{number}", [number]), "a task saw another's request"
                runs.append(run)
            print(f"{len(runs)} runs in {time.monotonic() - start:.1f} s")
        assert worker.returncode == 0, output.read_text()[-3000:]
        assert (log.llen("runs"), log.llen("celery"), log.hlen("unacked")) == (0, 0, 0)
    assert sorted(run[:2] for run in runs) == [[number, retries] for number in range(TASKS) for retries in (0, 1)]
    are_green, threads, os_threads = list(zip(*runs, strict=True))[4:]
    print(f"at most {max(threads)} green threads, on {max(os_threads)} OS threads")
    assert all(are_green) and max(os_threads) < max(threads)
