"""The gunicorn worker's limits: on the number of connections, and on the time that a client may take."""

import re
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest
from gunicorn_app import LARGE
from gunicorn_support import LIMIT, SHORT_LIMIT, TREADLE, control, gunicorn, request, slow
from support import PATIENCE, wait_until

pytestmark = pytest.mark.native


def at_once(*checks):
    """Each spends its time waiting for a limit to pass, so they share the wait."""
    with ThreadPoolExecutor(len(checks)) as pool:
        for result in [pool.submit(check) for check in checks]:
            result.result()


# The number of connections


@pytest.mark.parametrize("worker", [slow(TREADLE), control()])
def test_idle_connections_do_not_keep_new_ones_out(tmp_path, worker):
    with gunicorn(tmp_path, "--worker-connections=10", worker=worker) as site:
        for _ in range(25):
            client = site.connect()
            if client.send(request()).response().will_close:
                client.close()


@pytest.mark.parametrize("transport", ["tcp", slow("tls")])
def test_the_connection_that_has_been_idle_longest_gives_way(tmp_path, transport):
    """gthread closes none: it stops offering keep-alive before the limit."""
    with socket.create_server(("127.0.0.1", 0)) as other:
        options = "--worker-connections=3", f"--bind=fd://{other.fileno()}"
        with gunicorn(tmp_path, *options, transport=transport, fds=[other.fileno()]) as site:
            begun = site.connect().send(request() + request()[:5])
            begun.response()
            oldest, newer = site.kept_alive(), site.kept_alive()
            wait_until(lambda: newer.get("/readers") == b"2")
            newer.get()
            site.connect(site.dial(other.getsockname())).get()
            assert oldest.ends()
            assert newer.get() == begun.send(request()[5:]).response().body


@pytest.mark.parametrize(("worker", "keep_alive"), [(TREADLE, 60), slow(TREADLE, 0), control(60, since=27)])
def test_a_client_past_the_limit_waits_for_a_request_and_not_for_its_connection(tmp_path, worker, keep_alive):
    with gunicorn(tmp_path, "--worker-connections=1", f"--keep-alive={keep_alive}", worker=worker) as site:
        busy, waiting = site.hold(), site.connect().send(request())
        assert waiting.is_quiet(0.1)
        site.release()
        response = busy.response()
        deadline = time.monotonic() + PATIENCE
        while not response.will_close:
            assert time.monotonic() < deadline
            response = busy.send(request()).response()
        busy.close()
        assert waiting.response().body == response.body


def test_the_descriptor_table_has_room_for_every_connection_from_the_start(tmp_path):
    """Each `accept` and `open` would block while it grew, and take an OS thread."""
    with gunicorn(tmp_path, "--worker-connections=200") as site:
        status = Path(f"/proc/{int(site.get())}/status").read_text()
    assert int(re.search(r"FDSize:\s*(\d+)", status)[1]) >= 2 * 200


def test_a_quiet_listener_keeps_no_place_from_another(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as quiet:
        options = "--worker-connections=1", "--keep-alive=0", f"--bind=fd://{quiet.fileno()}"
        with gunicorn(tmp_path, *options, fds=[quiet.fileno()]) as site:
            assert len({site.get() for _ in range(4)}) == 1


@pytest.mark.slow
def test_a_connection_that_has_never_spoken_gives_way(tmp_path):
    """gthread waits for it for 5 s and then --keep-alive."""
    with gunicorn(tmp_path, "--worker-connections=1", "--timeout=0") as site:
        silent = site.connect()
        assert site.get()
        assert silent.ends()


@pytest.mark.slow
def test_idle_connections_give_way_when_descriptors_run_out(tmp_path):
    """gthread drops the new client."""
    with gunicorn(tmp_path) as site:
        pid = site.get("/leave_few_descriptors")
        assert {site.connect().get() for _ in range(10)} == {pid}
        assert "Cannot accept" in site.log


# Time


@pytest.mark.slow
@pytest.mark.parametrize(("worker", "transport"), [(TREADLE, "tcp"), (TREADLE, "tls"), control("tcp", since=27)])
def test_keep_alive_limits_only_the_time_between_requests(tmp_path, worker, transport):
    whole = request("/", b"0123456789")
    with gunicorn(tmp_path, "--keep-alive=1", worker=worker, transport=transport) as site:
        site.get()
        cuts = [(site.connect().send(whole[:cut]), cut) for cut in (0, 10)]
        cuts += [(site.kept_alive().send(whole[:cut]), cut) for cut in (1, -5)]
        assert site.kept_alive().ends()
        assert [client.send(whole[cut:]).response().body for client, cut in cuts] == [b"0123456789"] * 4


@pytest.mark.parametrize(
    ("transport", "keep_alive"), [("tcp", 60), slow("tcp", 0), slow("tls", 60), slow("unix", 60)], ids=str
)
def test_a_client_that_stalls_is_given_up_on(tmp_path, transport, keep_alive):
    """gthread has no limit once a request has begun."""

    def before_its_first_byte():
        assert site.dial().recv(1) == b""

    def in_the_handshake():
        sock = site.dial()
        sock.sendall(b"\x16")
        assert sock.recv(1) == (b"" if site.trust else b"H")

    def in_the_head():
        assert site.connect().send(request()[:10]).response().status == 408

    def in_a_head_that_never_stops_coming():
        client = site.connect().send(request()[:-2] + b"Slow: ")
        client.sock.settimeout(LIMIT / 10)
        for _ in range(int(PATIENCE * 10 / LIMIT)):
            with suppress(TimeoutError):
                assert b" 408 " in client.send(b"x").sock.recv(100)
                return
        pytest.fail("the head has no limit")

    def in_the_body(path="/upload"):
        assert site.connect().send(request(path, bytes(10))[:-5]).response().status == 408

    def in_a_body_that_nobody_wants():
        client = site.connect().send(request("/refuse", bytes(10))[:-5])
        assert client.response().status == 413
        assert client.ends()

    def in_the_response(path="/large"):
        client = site.connect(site.dial(buffer=4096)).send(request(f"{path}?{path}"))
        site.await_event(f"closed {path}")
        wait_until(lambda: "none of the response" in site.log)
        with suppress(ConnectionResetError):
            assert len(client.file.read()) < len(LARGE)

    (tmp_path / "large").write_bytes(LARGE)
    with gunicorn(tmp_path, f"--keep-alive={keep_alive}", transport=transport, config=SHORT_LIMIT) as site:
        site.get()
        at_once(
            before_its_first_byte,
            in_the_handshake,
            in_the_head,
            in_a_head_that_never_stops_coming,
            in_the_body,
            lambda: in_the_body("/upload_on_an_os_thread"),
            in_a_body_that_nobody_wants,
            in_the_response,
            lambda: in_the_response("/file"),
        )
        assert [event for event in site.events if event.startswith(("raised", "read "))] == ["raised TimeoutError"] * 2
        assert not site.has_complained()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("worker", "transport"), [(TREADLE, "tcp"), (TREADLE, "tls"), (TREADLE, "unix"), control("tcp")]
)
def test_the_limit_spares_whatever_is_not_stalled_on_the_client(tmp_path, worker, transport):
    def slow_steps():
        """They take twice the limit in all."""
        for step in range(20):
            yield step
            time.sleep(LIMIT / 10)

    def a_long_request_and_a_stream():
        long, streaming = site.connect().send(request("/held", b"long")), site.connect().send(request("/stream"))
        list(slow_steps())
        site.release()
        assert (long.response().body, streaming.response().body) == (b"long", b"before after")

    def a_socket_that_the_app_has_taken():
        client = site.connect().send(request("/take_socket"))
        client.file.readline()
        list(slow_steps())
        assert client.send(b"hello").file.read() == b"HELLO"

    def a_kept_alive_connection():
        client = site.kept_alive()
        list(slow_steps())
        assert client.get()

    def a_slow_upload():
        client = site.connect().send(request("/", b"x" * 20)[:-20])
        for _ in slow_steps():
            client.send(b"x")
        assert client.response().body == b"x" * 20

    def a_slow_download(path="/large"):
        client = site.connect(site.dial(buffer=2**15)).send(f"GET {path} HTTP/1.0\r\n\r\n".encode())
        start = b"".join(client.file.read(2**15) for _ in slow_steps())
        assert (start + client.file.read()).endswith(LARGE)

    (tmp_path / "large").write_bytes(LARGE)
    with gunicorn(tmp_path, worker=worker, transport=transport, config=SHORT_LIMIT) as site:
        site.get()
        at_once(
            a_long_request_and_a_stream,
            a_socket_that_the_app_has_taken,
            a_kept_alive_connection,
            a_slow_upload,
            a_slow_download,
            lambda: a_slow_download("/file"),
        )


@pytest.mark.slow
@pytest.mark.parametrize("worker", [TREADLE, control()])
def test_a_close_does_not_linger_for_ever_on_a_client_that_keeps_sending(tmp_path, worker):
    with gunicorn(tmp_path, worker=worker, config=SHORT_LIMIT) as site:
        client = site.connect()
        client.get("/", b"", "Connection: close")
        with pytest.raises(ConnectionError):
            wait_until(lambda: not client.send(b"x"))
