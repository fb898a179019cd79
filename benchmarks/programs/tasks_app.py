"""The Celery application that the worker serves. Its tasks report to lists in the broker's Redis."""

import itertools
import os
import time

import celery
import redis

from .meters import compute

app = celery.Celery("tasks", broker=os.environ["BROKER"])
app.conf.broker_connection_retry_on_startup = True
reports = redis.Redis.from_url(os.environ["BROKER"])
naps = itertools.count(1)


@app.task(name="nap")
def nap(seconds: float, milestones: list[int]) -> None:
    time.sleep(seconds)
    if next(naps) in milestones:
        reports.rpush("milestones", time.monotonic())


@app.task(name="ping")
def ping(sent: float) -> None:
    reports.rpush("delays", time.monotonic() - sent)


@app.task(name="burn")
def burn() -> None:
    compute(2_000_000)
    reports.incr("burns")
    if not reports.exists("enough"):
        burn.delay()
