"""Loads one Celery worker, on Redis, with Treadle's pool or Celery's pool for gevent."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

import celery
import redis

from .databases import redis_server
from .meters import Figures, percentile
from .serving import PATIENCE, allow_descriptors, running, wait_for

POOLS = {"treadle": "custom", "gevent": "gevent"}
BURNERS = 4


@contextlib.contextmanager
def broker() -> Iterator[tuple[Any, Any]]:
    """An application that sends tasks to an empty Redis, and a client of that Redis."""
    with redis_server() as port, redis.Redis("127.0.0.1", port, socket_timeout=None) as reports:
        with celery.Celery(broker=f"redis://127.0.0.1:{port}/0") as app:
            yield app, reports


def worker(library: str, app: Any, concurrency: int) -> contextlib.AbstractContextManager[Any]:
    allow_descriptors(4 * concurrency + 100)
    command = [sys.executable, "-m", "celery", "-A", f"{__package__}.tasks_app", "worker", "-P", POOLS[library]]
    command += ["-c", str(concurrency), "--without-mingle", "--without-gossip"]
    settings = {"BROKER": app.conf.broker_url, "CELERY_CUSTOM_WORKER_POOL": "treadle.compat.celery:TaskPool"}
    return running(command, stop=signal.SIGKILL, env=os.environ | settings, stdout=subprocess.DEVNULL)


def report(reports: Any, name: str) -> float:
    if not (entry := reports.blpop(name, timeout=3 * PATIENCE)):
        raise TimeoutError(f"the worker reported no {name} for {3 * PATIENCE:g} s")
    return float(entry[1])


def rate(library: str, count: int = 6000, concurrency: int = 1000, seconds: float = 0.1) -> Figures:
    """The queue is filled first. The clock runs from the end of the first sixth of the tasks to the end of the last."""
    milestones = [count // 6, count]
    with broker() as (app, reports):
        for _ in range(count):
            app.send_task("nap", [seconds, milestones])
        with worker(library, app, concurrency):
            began, ended = (report(reports, "milestones") for _ in milestones)
    return {"value": (count - milestones[0]) / (ended - began)}


def tail(library: str, pings: int = 200, pause: float = 0.025) -> Figures:
    """From the sending of a trivial task to its first line. They are sent at a steady rate, however late they run."""
    with broker() as (app, reports), worker(library, app, concurrency=100):
        app.send_task("ping", [time.monotonic()])
        report(reports, "delays")
        for _ in range(BURNERS):
            app.send_task("burn")
        wait_for("the burners to warm up", lambda: int(reports.get("burns") or 0) >= BURNERS)
        began, earlier = time.monotonic(), int(reports.get("burns"))
        for _ in range(pings):
            app.send_task("ping", [time.monotonic()])
            time.sleep(pause)
        burns = (int(reports.get("burns")) - earlier) / (time.monotonic() - began)
        reports.set("enough", 1)
        delays = [1000 * report(reports, "delays") for _ in range(pings)]
    return {"value": percentile(delays, 99), "median": percentile(delays, 50), "burns/s": burns}
