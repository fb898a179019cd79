"""Runs Celery workers that serve `celery_app`, on a Redis of their own."""

import contextlib
import json
import signal
import subprocess
import sys
import time

import pytest
from servers import redis_server, running
from support import script_environment

PATIENCE = 40.0
POOL = "treadle.compat.celery:TaskPool"
CELERY = [sys.executable, "-m", "celery"]


class Site:
    """A Redis, and an application that sends tasks to it."""

    def __init__(self, app, board, folder):
        self.app, self.board, self.folder = app, board, folder
        self.output = folder / "worker.log"
        self.output.touch()

    def command(self, *options, program=CELERY, pool="custom"):
        quiet = ["--without-mingle", "--without-gossip"]
        return [*program, "-A", "celery_app", "worker", *(["-P", pool] if pool else []), *quiet, *options]

    def environment(self, settings=None, env=None):
        own = {"REDIS_URL": self.app.conf.result_backend, "SETTINGS": json.dumps(settings or {})}
        return script_environment({"CELERY_CUSTOM_WORKER_POOL": POOL, **own, **(env or {})})

    @contextlib.contextmanager
    def worker(self, *options, settings=None, env=None, **how):
        """Gives the process, once it is ready. One that is left at the end gets a cold shutdown."""
        command, environment = self.command(*options, **how), self.environment(settings, env)
        with self.output.open("w") as file:
            streams = {"stdout": file, "stderr": subprocess.STDOUT}
            with running(command, stop=signal.SIGQUIT, env=environment, cwd=self.folder, **streams) as process:
                self.hear("ready")
                yield process
        assert "A callback of the pool failed" not in self.log(), self.log()

    def log(self):
        return self.output.read_text()[-3000:]

    def send(self, name, *args, **options):
        return self.app.send_task(name, args, **options)

    def begin(self, name, *args, **options):
        """Sends a task, and waits until it is running."""
        result = self.send(name, *args, **options)
        self.hear(f"at:{result.id}")
        return result

    def queue(self, name, *args, **options):
        """Sends a task, and waits until the worker has it."""
        result = self.send(name, *args, **options)
        self.hear(f"received:{result.id}")
        return result

    def hear(self, topic):
        entry = self.board.blpop(topic, timeout=int(PATIENCE))
        assert entry, f"nothing was said on {topic}\n{self.log()}"
        return json.loads(entry[1])

    def release(self, *results):
        for result in results:
            self.board.rpush(f"open:{result.id}", "")

    def until(self, happened):
        deadline = time.monotonic() + PATIENCE
        while not happened():
            assert time.monotonic() < deadline, f"{happened} did not happen\n{self.log()}"
            time.sleep(0.01)

    def outcome(self, result):
        """The task's value, or the name of its exception."""
        self.until(result.ready)
        return result.result if result.successful() else type(result.result).__name__

    def ask(self, command, **arguments):
        """The worker's answer to a command of remote control."""
        replies = self.app.control.broadcast(command, arguments, reply=True, limit=1, timeout=PATIENCE)
        assert replies, f"the worker did not answer {command}\n{self.log()}"
        (answer,) = replies[0].values()
        return answer

    def pool(self):
        return self.ask("stats")["pool"]

    def messages(self):
        """How many are in the queue, and how many a worker has yet to acknowledge."""
        with self.board.pipeline() as both:
            return tuple(both.llen("celery").hlen("unacked").execute())


@contextlib.contextmanager
def new_site(folder):
    celery, redis = pytest.importorskip("celery"), pytest.importorskip("redis")
    with redis_server() as port, redis.Redis("127.0.0.1", port, socket_timeout=None) as board:
        url = f"redis://127.0.0.1:{port}/0"
        with celery.Celery(broker=url, backend=url, set_as_current=False) as app:
            app.backend.on_task_call = lambda *args: None  # results are polled, so none needs a subscription
            yield Site(app, board, folder)
