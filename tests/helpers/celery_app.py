"""The application that the tests' Celery workers serve. Its tasks speak to the test through lists in Redis."""

import contextlib
import contextvars
import ctypes
import json
import logging
import multiprocessing
import os
import socket
import sys
import threading
import time
from unittest import mock

import redis
import treadle
from celery import Celery, Task, group, signals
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
at_import = contextvars.ContextVar("at_import", default=False)
at_import.set(True)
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


@app.task(name="inherits")
def inherits():
    return at_import.get()


@app.task(name="socket_timeout", bind=True)
def socket_timeout(self):
    gate(self.request.id)
    with socket.socket() as new:
        return new.gettimeout()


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
    if task.name in ("returns_anyway", "progress", "tracked"):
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


class SlowToStart(Task):
    def before_start(self, task_id, args, kwargs):
        gate(task_id)


@app.task(name="slow_to_start", base=SlowToStart)
def slow_to_start():
    pass


@signals.task_prerun.connect
def on_prerun(task, task_id, **_):
    if task.name == "tracked":
        gate(task_id)


@app.task(name="tracked", track_started=True)
def tracked():
    pass


def enter(manager):
    with manager:
        pass


@contextlib.contextmanager
def gate_in(owner, method, name):
    """This thread's first call of the method waits at a gate. Gives a list, which is empty until it has passed."""
    plain, expected, passed = getattr(owner, method), {threading.get_ident()}, []

    def gated(*args):
        if threading.get_ident() in expected:
            expected.clear()
            gate(name)
            passed.append(True)
        return plain(*args)

    with mock.patch.object(owner, method, gated):
        yield passed


@app.task(name="borrows", bind=True)
def borrows(self, way):
    """Waits as it gives a connection back to the pool, and then says whether it went on to do so."""
    ways = {
        "group": lambda: group(echo.s()).apply_async(),
        "event": lambda: self.send_event("task-borrowed"),
        "control": lambda: app.control.broadcast("ping", destination=["nobody"]),
        "connection": lambda: enter(app.connection_or_acquire()),
    }
    with gate_in(app.pool, "release", self.request.id) as passed, contextlib.suppress(SoftTimeLimitExceeded):
        ways[way]()
        spin()
    say(f"left:{self.request.id}", bool(passed))


@app.task(name="makes_a_record", bind=True)
def makes_a_record(self):
    try:
        with gate_in(multiprocessing, "current_process", self.request.id):  # `logging` ignores an Exception from it
            noisy.warning("once")
    except SoftTimeLimitExceeded:
        say(f"left:{self.request.id}", "raised")
    else:
        say(f"left:{self.request.id}", "swallowed")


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
