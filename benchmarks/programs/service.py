"""Starts the Django service with its databases, and decides from outside when its slow requests may finish."""

import contextlib
import json
from collections.abc import Iterator
from http.client import HTTPConnection
from typing import Any

from .databases import postgres_server, redis_server
from .meters import os_threads
from .serving import PATIENCE, allow_descriptors, wait_for
from .sites import Site, gunicorn

HELD_LOCK, FREE_LOCK = 1, 2  # advisory locks
SPARE_ROOM = 20  # for the requests that are made beside a crowd
TIMED_OUT = 504, "timed out"


class Request:
    """A request that may be sent on any connection, and the answer that it should get. `number` is its trace's id."""

    def __init__(self, number: int, *, is_query: bool, lock: int = HELD_LOCK) -> None:
        self.number, self.is_query = number, is_query
        self.path = f"/query/{lock}/{number}" if is_query else f"/pop/{number}"
        self.right_answer = 200, f"row {number}" if is_query else f"item {number}"

    def send(self, connection: HTTPConnection, timeout: float | None = None) -> None:
        self.connection = connection
        target = self.path if timeout is None else f"{self.path}?timeout={timeout}"
        connection.request("GET", target, headers={"traceparent": f"00-{self.number:032x}-{self.number:016x}-01"})

    def answer(self) -> tuple[int, str]:
        response = self.connection.getresponse()
        return response.status, response.read().decode()


class Service:
    def __init__(self, site: Site, database: Any, store: Any) -> None:
        self.site, self.database, self.store = site, database, store
        self.about = json.loads(site.get("/about"))

    def os_threads(self) -> int:
        return os_threads(self.about["pid"])

    def waiting(self) -> tuple[int, int]:
        """How many queries wait for a lock, and how many clients wait in BLPOP, as the databases see it."""
        rows = self.database.execute("SELECT pid FROM pg_stat_activity WHERE wait_event = 'advisory'").fetchall()
        return len(rows), self.store.info("clients")["blocked_clients"]

    def push(self, request: Request) -> None:
        self.store.rpush(f"list {request.number}", request.right_answer[1])

    @contextlib.contextmanager
    def holding_the_lock(self) -> Iterator[None]:
        self.database.execute("SELECT pg_advisory_lock(%s)", [HELD_LOCK])
        try:
            yield
        finally:
            self.database.execute("SELECT pg_advisory_unlock(%s)", [HELD_LOCK])

    @contextlib.contextmanager
    def crowd(self, requests: list[Request], connections: contextlib.ExitStack) -> Iterator[None]:
        """All of `requests` wait in their databases for the length of the block. Their answers can be read after it."""
        pops = [request for request in requests if not request.is_query]
        everyone = len(requests) - len(pops), len(pops)
        wait_for("the databases to be idle", lambda: self.waiting() == (0, 0))
        with self.holding_the_lock():
            try:
                for request in requests:
                    request.send(connections.enter_context(contextlib.closing(self.site.connection())))
                try:
                    wait_for("the crowd", lambda: self.waiting() == everyone, 2 * PATIENCE)
                except TimeoutError as error:
                    error.add_note(f"{self.waiting()} of {everyone} were waiting, on {self.os_threads()} OS threads")
                    raise
                yield
            finally:
                for request in pops:
                    self.push(request)

    def time_out_and_go_on(self, number: int, *, is_query: bool) -> bool:
        """Whether a request that nothing will release times out, and the next on its connection gets its own answer.

        The lock must be held. The two requests are numbered `number` and `number + 1`.
        """
        stuck, following = Request(number, is_query=is_query), Request(number + 1, is_query=is_query, lock=FREE_LOCK)
        with contextlib.closing(self.site.connection()) as connection:
            stuck.send(connection, timeout=0.25)
            try:
                if stuck.answer() != TIMED_OUT:
                    return False
            except TimeoutError:
                return False
            finally:
                if not is_query:
                    self.push(stuck)  # a Redis connection that was left in BLPOP would give this to the next request
            if not is_query:
                self.push(following)
            following.send(connection)
            return following.answer() == following.right_answer


def half_and_half(count: int) -> list[Request]:
    """Queries and pops in turn, numbered from 1."""
    return [Request(number, is_query=number % 2 == 0) for number in range(1, count + 1)]


@contextlib.contextmanager
def running_service(library: str, crowd: int) -> Iterator[Service]:
    """The service under `library`'s worker, with room for a crowd of that many requests."""
    import psycopg  # here, so that a test can import this module before it knows whether it must skip
    import redis

    at_once = crowd + SPARE_ROOM
    allow_descriptors(4 * at_once)
    with postgres_server(at_once) as postgres_port, redis_server() as redis_port:
        app = f"service_app:create({library!r}, {postgres_port}, {redis_port}, {at_once})"
        with (
            gunicorn(library, app, "--keep-alive=60", at_once=at_once) as site,
            psycopg.connect(f"postgresql://test@127.0.0.1:{postgres_port}/postgres", autocommit=True) as database,
            redis.Redis("127.0.0.1", redis_port, socket_timeout=PATIENCE) as store,
        ):
            yield Service(site, database, store)
