"""Loads Flask under one gunicorn worker, with wrk."""

import json
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .meters import Figures
from .sites import Site, gunicorn

BURNERS = 4


def wrk(port: int, connections: int, duration: int) -> Figures:
    script = Path(__file__).with_suffix(".lua")
    command = ["wrk", "-t1", f"-c{connections}", f"-d{duration}s", "--timeout=15s", f"--script={script}"]
    output = subprocess.check_output([*command, f"http://127.0.0.1:{port}/"], text=True)
    figures: Figures = json.loads(output.splitlines()[-1])
    if not figures["rate"]:
        raise RuntimeError(f"no request was answered in {duration} s")
    return figures


def rate(library: str) -> Figures:
    with gunicorn(library, "web_app:app") as site:
        figures = wrk(site.port, connections=32, duration=2)
    return {"value": figures.pop("rate"), **figures}


def tail(library: str) -> Figures:
    """The trivial route's latency while other clients ask for the heavy one without a pause."""
    done = threading.Event()

    def burn(site: Site) -> None:
        while not done.is_set():
            site.get("/burn")

    with gunicorn(library, "web_app:app") as site, ThreadPoolExecutor(BURNERS) as pool:
        burners = [pool.submit(burn, site) for _ in range(BURNERS)]
        try:
            figures = wrk(site.port, connections=4, duration=3)
        finally:
            done.set()
        for burner in burners:
            burner.result()
    return {"value": figures.pop("p99"), **figures}
