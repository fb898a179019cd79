"""A traced Django service on PostgreSQL and Redis, under the gunicorn worker, with each library's default way to wait.

It is the service that `make bench ARGS=service` times. Here a request waits until the test lets go of a lock or pushes
to a list, so nothing depends on speed.
"""

import json
from collections import defaultdict
from contextlib import ExitStack

import pytest
from support import wait_until

from benchmarks.programs.needs import SERVICE, first_missing
from benchmarks.programs.service import HELD_LOCK, half_and_half, running_service

pytestmark = [pytest.mark.native, pytest.mark.slow, pytest.mark.timeout(150)]

CROWD = 300


@pytest.fixture(scope="module")
def service():
    if missing := first_missing(SERVICE):
        pytest.skip(f"{missing} is not installed: run `make libraries`, and install redis-server and postgresql")
    with running_service("treadle", CROWD) as service:
        yield service


def traces(service):
    """The spans that have ended, in that order, by their trace's id."""
    found = defaultdict(list)
    for span in json.loads(service.site.get("/spans")):
        found[span["trace"]].append(span)
    return found


def check_trace(request, spans):
    """The request's span continues its client's trace, and has the request's own two calls as its children."""
    *calls, root = spans
    assert (root["subject"], root["parent"]) == (request.path, request.number)
    wait = ("SELECT", str([request.number, HELD_LOCK])) if request.is_query else ("BLPOP", f"list {request.number}")
    assert [(call["name"], call["subject"]) for call in calls] == [wait, ("ECHO", request.right_answer[1])]
    assert {call["parent"] for call in calls} == {root["id"]}


def test_the_libraries_are_compiled_and_tracing_is_on(service):
    assert service.about["psycopg"] == "binary"
    assert service.about["psycopg wait setting"] is None
    assert service.about["sdk tracer"]
    assert service.about["compiled redis wrappers"]


def test_a_crowd_waits_on_few_os_threads_and_each_request_keeps_its_answer_and_spans(service):
    requests = half_and_half(CROWD)
    with ExitStack() as connections:
        with service.crowd(requests, connections):
            assert service.os_threads() < 20
            assert service.site.get("/") == b"pong"
            assert service.waiting() == (CROWD // 2, CROWD // 2)
        assert [request.answer() for request in requests] == [request.right_answer for request in requests]
    spans = traces(service)
    for request in requests:
        check_trace(request, spans[request.number])


@pytest.mark.parametrize(("call", "number"), [("SELECT", CROWD + 1), ("BLPOP", CROWD + 3)], ids=["query", "blpop"])
def test_a_timeout_ends_the_wait_and_the_next_request_works(service, call, number):
    with service.holding_the_lock():
        assert service.time_out_and_go_on(number, is_query=call == "SELECT")
    assert traces(service)[number][-2]["name"] == call
    wait_until(lambda: service.waiting() == (0, 0))
