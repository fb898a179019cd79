"""Clients that ask gunicorn for a file, stop reading, and later take the rest."""

import contextlib
import json
import random
import tempfile
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPException, HTTPResponse

from .meters import Figures, os_threads, percentile
from .serving import allow_descriptors
from .sites import gunicorn

SIZE = 2**20
PINGS = 100
READERS = 50  # one alone would leave the last download stalled for longer than a server lets a client be


def is_whole(response: HTTPResponse, rest: bytes) -> bool:
    try:
        return response.read() == rest
    except (OSError, HTTPException):
        return False


def stalled(library: str, count: int = 600) -> Figures:
    """The most OS threads seen while every download is stalled. An error is a download that did not end whole."""
    allow_descriptors(4 * count + 100)
    content = random.Random(0).randbytes(SIZE)
    with tempfile.NamedTemporaryFile() as file, contextlib.ExitStack() as stack:
        file.write(content)
        file.flush()
        site = stack.enter_context(gunicorn(library, f"downloads_app:create({file.name!r})", at_once=count + 10))
        worker = json.loads(site.get("/"))["pid"]
        connections = [stack.enter_context(contextlib.closing(site.connection())) for _ in range(count)]
        for connection in connections:
            connection.request("GET", "/file")
        responses = [connection.getresponse() for connection in connections]
        if any(response.read(1) != content[:1] for response in responses):
            raise RuntimeError("a download did not begin with the file's first byte")
        pings, threads = zip(*((ping, os_threads(worker)) for ping in site.pings(PINGS)), strict=True)
        if (under_way := json.loads(site.get("/"))["under way"]) != count:
            raise RuntimeError(f"only {under_way} of {count} downloads stayed stalled")
        with ThreadPoolExecutor(READERS) as readers:
            errors = count - sum(readers.map(lambda response: is_whole(response, content[1:]), responses))
    return {"value": max(threads), "p99 ping in ms": percentile(pings, 99), "errors": errors}
