"""What a gunicorn worker that stops does with its connections, its requests and the threads that they started."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from gunicorn_support import BOOT_STAGES, SIGNAL_AT_BOOT, TREADLE, VERSION, control, gunicorn, request, slow
from servers import free_port, is_listening
from support import PATIENCE, wait_until

pytestmark = pytest.mark.native

WAYS = ["SIGTERM", "SIGHUP", "max-requests"]


def read_and_close(client):
    response = client.response()
    client.close()
    return response


def is_gone(pid):
    return not Path(f"/proc/{pid}").exists()


@pytest.mark.parametrize(
    ("worker", "transport", "how"),
    [
        *((TREADLE, "tcp", how) for how in WAYS),
        (TREADLE, "tls", "SIGTERM"),
        slow(TREADLE, "unix", "SIGHUP"),
        *(control("tcp", how, since=27) for how in WAYS),
        control("tls", "SIGTERM", since=27),
    ],
)
def test_a_request_is_served_whole_however_much_of_it_had_come(tmp_path, worker, transport, how):
    whole = request("/upload", b"0123456789")
    with gunicorn(tmp_path, "--max-requests=20", worker=worker, transport=transport) as site:
        silent = site.dial()
        cuts = [(site.connect(), 10), *((site.kept_alive(), cut) for cut in (0, 1, 30, -10, -5))]
        for client, cut in cuts:
            client.send(whole[:cut])
        site.await_event("reading")
        site.stop(how)
        cuts.append((site.connect(silent), 0))
        for client, cut in cuts:
            client.send(whole[cut:])
        with ThreadPoolExecutor(len(cuts)) as pool:  # gthread serves nobody new until an answered client has closed
            responses = list(pool.map(read_and_close, [client for client, _ in cuts]))
        for response, (_, cut) in zip(responses, cuts, strict=True):
            assert response.body == b"0123456789"
            assert response.will_close or cut < 0  # gthread decides before it calls the app
        wait_until(lambda: is_gone(site.worker_pid))
        if how == "SIGTERM":
            assert site.process.wait(PATIENCE) == 0
        else:
            assert int(site.get()) != site.worker_pid
        assert not site.has_complained()


@pytest.mark.parametrize("transport", ["tcp", slow("tls")])
def test_the_last_request_that_has_come_is_the_one_answered_with_close(tmp_path, transport):
    """gthread says keep-alive to a request that is under way, and close to the next, whatever is behind that."""
    with gunicorn(tmp_path, transport=transport) as site:
        first = request("/held")
        filling = request("/held", b"", "Padding: " + "x" * (8192 - len(first) - 11))  # one read of gunicorn's
        rest = request("/", b"a") + request("/", b"b")
        alone, buffered, unread = (site.hold(data) for data in (first, first + rest, filling + rest))
        wait_until(lambda: site.events.count("held") == 3)
        site.stop("SIGTERM")
        site.release()
        assert alone.response().will_close
        for client in buffered, unread:
            assert [client.response().will_close for _ in range(3)] == [False, False, True]
            assert client.ends()


@pytest.mark.parametrize("worker", [slow(TREADLE), control(since=27)])
def test_idle_connections_close_while_requests_go_on(tmp_path, worker):
    with gunicorn(tmp_path, worker=worker) as site:
        idle, streaming = site.kept_alive(), site.hold(request("/stream"))
        site.stop("SIGTERM")
        assert idle.ends()
        site.release()
        assert streaming.response().body == b"before after"
        assert streaming.get("/", b"promised") == b"promised"  # the head of that response said keep-alive
        streaming.close()
        assert site.process.wait(PATIENCE) == 0
        assert not site.has_complained()


@pytest.mark.parametrize("worker", [TREADLE, control()])
def test_threads_and_jobs_that_a_request_started_finish_before_atexit(tmp_path, worker):
    with gunicorn(tmp_path, worker=worker) as site:
        site.get("/start_threads")
        site.process.terminate()
        site.await_event("exiting")
        site.release()
        assert site.process.wait(PATIENCE) == 0
        events = [event for event in site.events if event not in ("held", "stopping")]
        assert events == ["exiting", "job", "queued job", "thread, daemon=False", "atexit"]


@pytest.mark.parametrize("how", [signal.SIGQUIT, slow(signal.SIGTERM)], ids=lambda how: how.name)
def test_a_request_that_the_worker_gives_up_on_is_cancelled(tmp_path, how):
    """gthread's request goes on waiting until the arbiter kills the worker."""
    with gunicorn(tmp_path, "--graceful-timeout=4") as site:
        silent = site.connect()
        uploading = site.kept_alive().send(request("/upload", bytes(10))[:-5])
        streaming = site.hold(b"GET /stream HTTP/1.0\r\n\r\n")
        site.await_event("reading")
        site.process.send_signal(how)
        assert site.process.wait(PATIENCE) == 0
        events = [event for event in site.events if event not in ("held", "stopping")]
        assert events == ["reading", "raised Cancelled", "unwound", "exiting"]
        assert silent.ends() and uploading.ends()
        with pytest.raises(ConnectionResetError):  # an orderly close would mark the end of the response
            streaming.response()
        assert "Traceback" not in site.log


def test_a_response_ends_in_a_reset_even_if_its_request_cannot_be_cancelled(tmp_path):
    with gunicorn(tmp_path) as site:
        client = site.connect().send(b"GET /spin_midway HTTP/1.0\r\n\r\n")
        site.await_event("spinning")
        site.process.send_signal(signal.SIGQUIT)
        with pytest.raises(ConnectionResetError):
            client.response()


@pytest.mark.parametrize(
    ("worker", "stage", "name"),
    [
        (TREADLE, "fork", "SIGTERM"),
        slow(TREADLE, "post_fork", "SIGTERM"),
        slow(TREADLE, "post_fork", "SIGQUIT"),
        slow(TREADLE, "loaded", "SIGTERM"),
        control("loaded", "SIGTERM"),
    ],
)
def test_a_signal_stops_a_worker_that_is_booting(tmp_path, worker, stage, name):
    """gthread misses one that comes before it has installed its handlers."""
    with gunicorn(tmp_path, worker=worker, config=SIGNAL_AT_BOOT % name + BOOT_STAGES[stage]) as site:
        pid = int(site.get())
        assert site.events.count("exiting") == 1
        assert "SigBlk:\t0000000000000000" in Path(f"/proc/{pid}/status").read_text()
        site.process.terminate()
        assert site.process.wait(PATIENCE) == 0


@pytest.mark.slow
@pytest.mark.skipif(VERSION < (27,), reason="this gunicorn's workers share their listeners")
def test_a_backlog_that_is_the_workers_own_is_served(tmp_path):
    """gthread closes its listener without looking, which resets the connections in the backlog."""
    address = "127.0.0.1", free_port()
    config = f"def pre_fork(arbiter, worker): worker.cfg.set('bind', '127.0.0.1:{address[1]}')"
    with gunicorn(tmp_path, "--reuse-port", "--worker-connections=1", config=config) as site:
        site.address = address
        wait_until(lambda: is_listening(address[1]))
        held, waiting = site.hold(), site.connect().send(request())
        site.stop("SIGTERM")
        site.release()
        assert held.response().body == waiting.response().body


@pytest.mark.slow
@pytest.mark.parametrize("worker", [TREADLE, control(since=27)])
def test_busy_clients_meet_no_error_through_reloads(tmp_path, worker):
    def post_until_done(number):
        client = site.connect()
        while not done:
            body = os.urandom(100 * number + 1)
            whole = request("/", body)
            response = client.send(whole[:-1]).send(whole[-1:]).response()
            assert response.body == body
            if response.will_close:
                client.close()
                client = site.connect()

    done = False
    with gunicorn(tmp_path, worker=worker) as site, ThreadPoolExecutor(8) as pool:
        try:
            clients = [pool.submit(post_until_done, number) for number in range(8)]
            for _ in range(5):
                pid = int(site.get())
                site.process.send_signal(signal.SIGHUP)
                wait_until(lambda pid=pid: is_gone(pid))
        finally:
            done = True
        for client in clients:
            client.result()
