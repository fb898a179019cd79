"""One of this package's web applications under gunicorn, with one worker, and requests to it."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

from .meters import seconds
from .serving import PATIENCE, serving

ROOT = Path(__file__).resolve().parents[2]
WORKER_CLASSES = {"treadle": "treadle.compat.gunicorn.Worker", "gevent": "gevent", "threading": "gthread"}


@dataclass(frozen=True)
class Site:
    port: int
    arbiter: subprocess.Popen[Any]

    def connection(self) -> HTTPConnection:
        return HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)

    def get(self, path: str) -> bytes:
        with contextlib.closing(self.connection()) as connection:
            connection.request("GET", path)
            response = connection.getresponse()
            body = response.read()
        if response.status != 200:
            raise RuntimeError(f"GET {path} gave status {response.status}")
        return body

    def pings(self, count: int) -> Iterator[float]:
        """The milliseconds that `/` takes, each time on a new connection and after a pause."""
        for _ in range(count):
            time.sleep(0.005)
            yield seconds(lambda: self.get("/")) * 1000


@contextlib.contextmanager
def gunicorn(library: str, app: str, *options: str, at_once: int = 32) -> Iterator[Site]:
    """Serves `app`, which is MODULE:EXPRESSION, with room for `at_once` requests. Gives the site once `/` answers."""
    command = [sys.executable, "-m", "gunicorn", f"--worker-class={WORKER_CLASSES[library]}", "--log-level=warning"]
    command += [f"--worker-connections={max(1000, 2 * at_once)}", "--graceful-timeout=1"]
    command += [f"--threads={at_once}"] if library == "threading" else []
    command += [*options, f"{__package__}.{app}"]
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"XDG_RUNTIME_DIR": folder}  # where gunicorn puts its control socket
        with serving(lambda fd: [*command, f"--bind=fd://{fd}"], cwd=ROOT, env=environment) as (port, arbiter):
            site = Site(port, arbiter)
            site.get("/")
            yield site
