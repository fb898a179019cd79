"""Loads Flask under one gunicorn worker, with wrk."""

import contextlib
import http.client
import json
import subprocess
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .meters import Figures
from .serving import serving

WORKERS = {
    "treadle": ["--worker-class=treadle.compat.gunicorn.Worker"],
    "gevent": ["--worker-class=gevent"],
    "threading": ["--worker-class=gthread", "--threads=32"],
}
BURNERS = 4


def get(port: int, path: str) -> None:
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=15)) as connection:
        connection.request("GET", path)
        response = connection.getresponse()
        response.read()
    if response.status != 200:
        raise RuntimeError(f"GET {path} gave status {response.status}")


@contextlib.contextmanager
def gunicorn(library: str) -> Iterator[int]:
    options = [*WORKERS[library], "--graceful-timeout=1", "--log-level=warning", f"{__package__}.web_app:app"]
    with serving(lambda fd: [sys.executable, "-m", "gunicorn", f"--bind=fd://{fd}", *options]) as port:
        get(port, "/")
        yield port


def wrk(port: int, connections: int, duration: int) -> Figures:
    script = Path(__file__).with_suffix(".lua")
    command = ["wrk", "-t1", f"-c{connections}", f"-d{duration}s", "--timeout=15s", f"--script={script}"]
    output = subprocess.check_output([*command, f"http://127.0.0.1:{port}/"], text=True)
    figures: Figures = json.loads(output.splitlines()[-1])
    if not figures["rate"]:
        raise RuntimeError(f"no request was answered in {duration} s")
    return figures


def rate(library: str) -> Figures:
    with gunicorn(library) as port:
        figures = wrk(port, connections=32, duration=2)
    return {"value": figures.pop("rate"), **figures}


def tail(library: str) -> Figures:
    """The trivial route's latency while other clients ask for the heavy one without a pause."""
    done = threading.Event()

    def burn(port: int) -> None:
        while not done.is_set():
            get(port, "/burn")

    with gunicorn(library) as port, ThreadPoolExecutor(BURNERS) as pool:
        burners = [pool.submit(burn, port) for _ in range(BURNERS)]
        try:
            figures = wrk(port, connections=4, duration=3)
        finally:
            done.set()
        for burner in burners:
            burner.result()
    return {"value": figures.pop("p99"), **figures}
