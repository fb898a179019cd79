"""What gthread does in the cases where docs/gunicorn.md says that Treadle's worker differs from it."""

import socket

import pytest
from gunicorn_app import LARGE
from gunicorn_support import LIMIT, SHORT_LIMIT, VERSION, gunicorn, request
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
