"""What gthread does in the cases where docs/gunicorn.md says that Treadle's worker differs from it."""

import socket

import pytest
from gunicorn_app import LARGE
from gunicorn_support import BOOT_STAGES, LIMIT, SHORT_LIMIT, SIGNAL_AT_BOOT, VERSION, gunicorn, request
from support import PATIENCE

pytestmark = [pytest.mark.slow, pytest.mark.skipif(VERSION[0] != 27, reason="the comparison is with gunicorn 27")]

UPLOAD = request("/upload", b"0123456789")


@pytest.fixture
def site(tmp_path):
    with gunicorn(tmp_path, "--graceful-timeout=1", worker="gthread", config=SHORT_LIMIT) as site:
        site.get()
        yield site


def test_a_stalled_client_has_no_limit(site):
    cuts = [(site.connect().send(UPLOAD[:cut]), cut) for cut in (10, -5)]
    download = site.connect(site.dial(buffer=2**16)).send(request("/large"))
    assert all(client.is_quiet(LIMIT) for client, _ in cuts)
    assert [client.send(UPLOAD[cut:]).response().body for client, cut in cuts] == [b"0123456789"] * 2
    assert download.response().body == LARGE


def test_the_app_gets_a_short_body(site):
    client = site.connect().send(UPLOAD[:-5])
    client.sock.shutdown(socket.SHUT_WR)
    assert client.response().body == b"01234"


def test_a_large_refused_upload_is_reset(site):
    with pytest.raises(ConnectionError):
        site.get("/refuse", LARGE * 8, "Connection: close")


def test_a_request_runs_until_the_worker_is_killed(site):
    site.connect().send(UPLOAD[:-5])
    site.await_event("reading")
    site.process.terminate()
    site.process.wait(PATIENCE)
    assert "unwound" not in site.events


def test_a_response_that_an_error_cuts_short_passes_for_whole(site):
    assert site.connect().send(b"GET /fail_midway HTTP/1.0\r\n\r\n").response().body == b"begun"


def test_only_the_next_pipelined_request_is_served(tmp_path):
    with gunicorn(tmp_path, worker="gthread") as site:
        client = site.hold(request("/held") + request("/", b"a") + request("/", b"b"))
        site.stop("SIGTERM")
        site.release()
        assert [client.response().will_close for _ in range(2)] == [False, True]
        assert client.ends()


def test_a_signal_just_after_the_fork_is_lost(tmp_path):
    with gunicorn(tmp_path, worker="gthread", config=SIGNAL_AT_BOOT % "SIGTERM" + BOOT_STAGES["fork"]) as site:
        site.get()
        assert (tmp_path / "signalled").exists()
        assert "exiting" not in site.events


def test_keep_alive_is_no_longer_offered_near_the_limit(tmp_path):
    with gunicorn(tmp_path, "--worker-connections=10", worker="gthread") as site:
        idle = []
        while not (client := site.connect()).send(request()).response().will_close:
            idle.append(client)
        assert 0 < len(idle) < 10
        assert all(client.is_quiet() for client in idle)
