"""The application that the tests' Celery workers serve. Its tasks speak to the test through lists in Redis."""

import ctypes
import json
import logging
import os
import sys
import threading
import time

import redis
import treadle
from celery import Celery, Task, signals
from celery.exceptions import SoftTimeLimitExceeded
from treadle.runtime.sched.waiting import is_green

URL = os.environ["REDIS_URL"]
app = Celery("celery_app", broker=URL, backend=URL)
app.conf.update(broker_connection_retry_on_startup=True, **json.loads(os.environ["SETTINGS"]))
board = redis.Redis.from_url(URL, max_connections=1000, socket_timeout=None)


def say(topic, what=None):
    with treadle.shield():
        board.rpush(topic, json.dumps(what))


def gate(name):
    say(f"at:{name}")
    board.blpop(f"open:{name}")


def spin():
    while True:
        pass


def block_in_c():
    """No signal ends the wait for a mutex."""
    mutex = ctypes.create_string_buffer(64)
    libc.pthread_mutex_lock(mutex)
    libc.pthread_mutex_lock(mutex)


def swallow():
    while True:
        try:
            while True:
                time.sleep(0.01)
        except BaseException as error:
            swallowed.append(error)


def log():
    while True:
        noisy.warning("again")


libc = ctypes.CDLL(None)
swallowed, connections = [], []
WAYS = {"spin": spin, "sleep": lambda: time.sleep(600), "c": block_in_c, "swallow": swallow, "log": log}
noisy = logging.Logger("noisy")
noisy.addHandler(logging.FileHandler(os.devnull))


@signals.worker_ready.connect
def on_ready(**_):
    say("ready")


@signals.heartbeat_sent.connect
def on_heartbeat(**_):
    say("heartbeat")


@signals.task_received.connect
def on_received(request, **_):
    if request.name != "count":
        say(f"received:{request.id}")


@app.task(name="echo")
def echo(value=None):
    noisy.warning("echo")
    return value


@app.task(name="where")
def where():
    return {"is_green": is_green(), "thread": threading.get_ident(), "backend": id(app.backend)}


@app.task(name="hold", bind=True)
def hold(self):
    try:
        gate(self.request.id)
        return self.request.id
    finally:
        say(f"left:{self.request.id}")


@app.task(name="forever", bind=True)
def forever(self, way, catches=False):
    name = self.request.id
    try:
        say(f"at:{name}")
        WAYS[way]()
    except SoftTimeLimitExceeded:
        if not catches:
            raise
        return "caught"
    finally:
        say(f"left:{name}")


@app.task(name="stuck")
def stuck(way):
    WAYS[way]()


@app.task(name="swallowed")
def count_swallowed():
    return len(swallowed)


@app.task(name="stubborn")
def stubborn():
    try:
        spin()
    except SoftTimeLimitExceeded:
        spin()


@app.task(name="returns_anyway")
def returns_anyway():
    try:
        spin()
    except BaseException:
        return "too late"


@signals.task_postrun.connect
def on_postrun(task, task_id, **_):
    if task.name in ("returns_anyway", "progress"):
        say(f"traced:{task_id}")


@app.task(name="progress", bind=True)
def progress(self):
    say(f"at:{self.request.id}")
    try:
        while True:
            self.update_state(state="PROGRESS")
    finally:
        self.update_state(state="CLEANING")


@app.task(name="decorated", soft_time_limit=0.5, autoretry_for=(KeyError,))
def decorated():
    spin()


class OwnCall(Task):
    name = "own_call"

    def __call__(self):
        spin()


app.register_task(OwnCall())


class SlowToFinish(Task):
    def on_success(self, retval, task_id, args, kwargs):
        gate(task_id)
        echo()  # a task that is called as a function does not lower the shield
        say(f"left:{task_id}")


@app.task(name="slow_to_finish", base=SlowToFinish)
def slow_to_finish():
    return "done"


@app.task(name="exits")
def exits():
    sys.exit(3)


@app.task(name="cancels_itself")
def cancels_itself(waits):
    treadle.current().cancel()
    if waits:
        treadle.sleep(600)
    return "done"


@app.task(name="times_itself")
def times_itself():
    try:
        with treadle.timeout(0.01):
            treadle.sleep(600)
    except TimeoutError:
        return "timed out"


@app.task(name="preempted")
def preempted():
    return treadle.stats().preemptions


@app.task(name="nested")
def nested(value):
    return echo.delay(value).get(timeout=60)


@app.task(name="count", bind=True, ignore_result=True)
def count(self, number):
    time.sleep(0.05)
    assert self.request.args == [number]
    board.rpush("finished", number)


@app.task(name="query", bind=True)
def query(self):
    from django.db import connection

    connection.cursor().execute("select 1")
    connections.append(connection.connection)
    gate(self.request.id)


@app.task(name="open_connections")
def open_connections():
    def is_open(connection):
        try:
            return connection.total_changes == 0
        except connection.ProgrammingError:
            return False

    return len({id(connection) for connection in connections if is_open(connection)})
