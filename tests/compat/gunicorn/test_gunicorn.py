"""The gunicorn worker's requests and responses, and the Flask example on it."""

import json
import select
import signal
import socket
from contextlib import ExitStack, suppress

import pytest
from gunicorn_app import LARGE
from gunicorn_support import TREADLE, VERSION, control, gunicorn, request, slow
from support import PATIENCE, ROOT, wait_until

pytestmark = pytest.mark.native

CHUNKED = b"POST %s HTTP/1.1\r\nHost: test\r\nTransfer-Encoding: chunked\r\n\r\n5\r\n01234\r\n"


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    """The servers that tests share, each started when it is first wanted."""
    started = {}

    def site(worker, transport):
        if (worker, transport) not in started:
            directory = tmp_path_factory.mktemp("site")
            (directory / "large").write_bytes(LARGE)
            server = gunicorn(directory, "--preload", worker=worker, transport=transport)
            started[worker, transport] = stack.enter_context(server)
        return started[worker, transport]

    with ExitStack() as stack:
        yield site


@pytest.fixture
def site(sites, worker, transport):
    found = sites(worker, transport)
    (found.directory / "events").write_text("")
    with ExitStack() as found.stack:  # for this test's clients
        yield found


OURS = [(TREADLE, "tcp"), (TREADLE, "tls"), slow(TREADLE, "unix")]
on_treadle = pytest.mark.parametrize(("worker", "transport"), OURS)


def on_both(since=23):
    return pytest.mark.parametrize(("worker", "transport"), [*OURS, control("tcp", since=since)])


@on_both()
def test_keep_alive_bodies_errors_and_many_connections(site):
    clients = [site.connect().send(request("/", b"%d" % n)) for n in range(30)]
    assert [int(client.response().body) for client in clients] == list(range(30))
    assert clients[0].get("/", b"x" * 500_000) == b"x" * 500_000
    assert clients[0].send(CHUNKED % b"/" + b"0\r\n\r\n").response().body == b"01234"
    assert clients[0].send(request("/fail")).response().status == 500
    assert "from the app" in site.log


@on_both()
def test_an_error_in_the_middle_of_a_response_ends_it(site):
    assert site.connect().send(request("/fail_midway")).file.read().endswith(b"\r\n5\r\nbegun\r\n")
    assert "from the middle" in site.log


@pytest.mark.parametrize(("worker", "transport"), [(TREADLE, "tcp")])
@pytest.mark.parametrize("path", [b"/fail_midway", b"/fail_after_write"])
def test_an_error_resets_a_response_whose_only_end_is_the_close(site, path):
    with pytest.raises(ConnectionResetError):
        site.connect().send(b"GET %s HTTP/1.0\r\n\r\n" % path).response()


@on_both()
def test_an_error_after_the_end_of_a_response_leaves_it_whole(site):
    assert site.connect().send(b"GET /fail_in_close HTTP/1.0\r\n\r\n").response().body == b"whole"
    assert "from close" in site.log


@on_both()
@pytest.mark.parametrize("path", ["/large", "/file"])
def test_a_large_response_comes_whole(site, path):
    client = site.connect()
    assert client.get(path) == LARGE
    assert client.get("/", b"next") == b"next"


@on_both(since=27)
def test_pipelined_requests_are_answered_in_order_whatever_the_app_leaves_unread(site):
    client = site.connect().send(request("/refuse", bytes(9000)) + request("/", b"a") + request("/", b"b"))
    assert [client.response().body for _ in range(3)] == [b"no", b"a", b"b"]


@on_both()
def test_the_app_can_take_the_socket(site):
    client = site.connect().send(request("/take_socket"))
    assert client.file.readline() == b"True None\n"
    assert client.send(b"hello").file.read() == b"HELLO"


@on_both(since=27)
def test_a_mode_that_the_app_sets_on_the_socket_ends_with_its_request(site):
    client = site.connect()
    client.get("/stop_blocking")
    assert client.send(request("/take_socket")).file.readline() == b"True None\n"


@on_both(since=27)
def test_what_the_app_sent_on_the_socket_outlasts_input_that_it_left_unread(site):
    client = site.connect(site.dial(buffer=2**16)).send(request("/send_and_leave"))
    client.file.peek()
    assert client.send(b"unread").file.read() == LARGE


@on_both(since=27)
def test_a_response_outlasts_a_body_that_comes_after_it(site):
    whole = request("/refuse", bytes(40_000), "Connection: close")
    client = site.connect().send(whole[:20_000])
    closing = select.poll()
    closing.register(client.sock, select.POLLRDHUP)
    assert closing.poll(PATIENCE * 1000)
    for start in range(20_000, len(whole), 1000):
        client.send(whole[start : start + 1000])
    assert client.response().status == 413
    assert client.ends()


@on_treadle
@pytest.mark.parametrize("connection", ["close", "keep-alive"])
def test_a_client_that_sends_all_of_a_refused_upload_gets_the_response(site, connection):
    """gthread discards only 64 KiB, and then resets the connection."""
    assert site.get("/refuse", LARGE, f"Connection: {connection}") == b"no"


@on_both(since=27)
def test_a_last_response_outlasts_a_request_that_was_sent_behind_it(site):
    client = site.connect(site.dial(buffer=2**16)).send(request("/large", b"", "Connection: close"))
    client.file.peek()
    assert client.send(request()).response().body == LARGE


@on_treadle
@pytest.mark.parametrize("part", [request("/upload", bytes(10))[:-5], CHUNKED % b"/upload"], ids=["length", "chunked"])
def test_a_body_that_the_client_cuts_short_raises(site, part):
    """gthread gives the app what there is of a body with a Content-Length."""
    client = site.connect().send(part)
    site.await_event("reading")
    socket.socket.shutdown(client.sock, socket.SHUT_WR)
    wait_until(lambda: len(site.events) > 1)
    assert site.events[1] == "raised ConnectionResetError"
    site.await_event("unwound")
    assert site.events[2:] == ["unwound"]


@on_treadle
def test_a_malformed_body_raises_at_each_read(site):
    """Under gthread the second read returns the part before the fault, as if that were all."""
    site.connect().send(CHUNKED % b"/upload" + b"not a size\r\n")
    site.await_event("unwound")
    assert site.events == ["reading", "raised InvalidChunkSize", "unwound"]


@on_treadle
def test_a_connection_is_not_used_again_after_the_app_has_timed_out_on_its_body(site):
    """Under gthread a `timeout` block cannot interrupt the read."""
    response = site.connect().send(CHUNKED % b"/impatient").response()
    assert (response.body, response.will_close) == (b"enough", True)


@on_treadle
def test_a_response_ends_where_the_app_has_timed_out_on_a_write(site):
    """Otherwise the next response would be taken for the rest of it."""
    client = site.connect(site.dial(buffer=4096))
    client.send(request("/impatient_writer") + request("/", b"second", "Connection: close"))
    site.await_event("gave up")
    with suppress(ConnectionResetError):
        assert not client.file.read().endswith(b"second")


@on_both()
def test_the_apps_own_timeout_is_logged_as_an_error_and_not_blamed_on_the_client(site):
    earlier = len(site.log)
    assert site.connect().send(request("/time_out")).ends()
    assert "TimeoutError: timed out after 0 s" in site.log[earlier:] and "slow client" not in site.log


@pytest.mark.parametrize(("worker", "transport"), [(TREADLE, "tls")])
def test_a_stalled_handshake_holds_up_nobody(site):
    site.dial().sendall(b"\x16")
    assert site.get("/", b"secret") == b"secret"


@pytest.mark.slow
@pytest.mark.skipif(VERSION < (27,), reason="this gunicorn lacks HTTP/2")
@pytest.mark.parametrize("worker", [TREADLE, control()])
@pytest.mark.parametrize("transport", ["tcp", "tls"])
def test_http2(tmp_path, worker, transport):
    h2 = pytest.importorskip("h2.connection").H2Connection()
    options = ["--http-protocols=h2,h1", *(["--http2-cleartext=prior-knowledge"] if transport == "tcp" else [])]
    with gunicorn(tmp_path, *options, worker=worker, transport=transport) as site:
        if site.trust:
            site.trust.set_alpn_protocols(["h2"])
        client, bodies = site.connect(), []
        h2.initiate_connection()
        h2.send_headers(1, [(":method", "POST"), (":path", "/"), (":scheme", "https"), (":authority", "test")])
        h2.send_data(1, b"hello", end_stream=True)
        while not bodies:
            data = client.send(h2.data_to_send()).sock.recv(4096)
            assert data
            bodies = [event.data for event in h2.receive_data(data) if hasattr(event, "data")]
        assert bodies[0] == b"hello"


@pytest.mark.slow
@pytest.mark.parametrize("worker", [TREADLE, control()])
def test_a_hook_can_replace_the_body(tmp_path, worker):
    config = "import io\ndef pre_request(worker, req): req.body = io.BytesIO(req.body.read().upper())"
    with gunicorn(tmp_path, worker=worker, config=config) as site:
        client = site.connect()
        assert [client.get("/", body) for body in (b"one", b"two")] == [b"ONE", b"TWO"]


def test_the_environment_sets_the_runtime(tmp_path):
    env = {"TREADLE_CARRIERS": "2", "TREADLE_MAX_CARRIERS": "9", "TREADLE_QUANTUM": "0.01"}
    with gunicorn(tmp_path, env=env) as site:
        assert site.get("/settings") == b"2 9 0.01"


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [("TREADLE_ENGINE", "greenlet", "native engine"), ("TREADLE_QUANTUM", "soon", "TREADLE_QUANTUM must be")],
)
def test_a_setting_that_cannot_work_stops_gunicorn(tmp_path, name, value, words):
    with gunicorn(tmp_path, env={name: value}) as site:
        assert site.process.wait(PATIENCE) != 0
        assert words in site.log


@pytest.mark.parametrize("quits", [False, slow(True)])
def test_the_flask_example_answers_while_requests_compute(tmp_path, quits):
    pytest.importorskip("flask")
    examples = str(ROOT / "examples")
    with gunicorn(tmp_path, "--pythonpath", examples, app="flask_app:app") as site:
        assert json.loads(site.get("/primes/100")) == {"primes": 25}
        endless = [site.connect().send(request("/primes/1000000000")) for _ in range(4)]
        wait_until(lambda: json.loads(site.get("/stats"))["preemptions"] > 20)
        assert site.get("/") == b"hello\n"
        assert all(client.is_quiet() for client in endless)
        if quits:
            site.process.send_signal(signal.SIGQUIT)
            assert site.process.wait(PATIENCE) == 0
