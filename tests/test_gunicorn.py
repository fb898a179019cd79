"""The gunicorn worker, and the Flask example on it."""

import json
import select
import signal
import socket
import ssl
import sys
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection, HTTPSConnection
from pathlib import Path

import pytest
from servers import make_certificate, running
from support import PATIENCE, script_environment, wait_until

pytest.importorskip("gunicorn", reason="install the `gunicorn` extra")
pytestmark = pytest.mark.native

APP = """
import os, pathlib, time

def app(environ, start_response):
    if environ["PATH_INFO"] == "/held":
        pathlib.Path("entered").touch()
        while not os.path.exists("released"):
            time.sleep(0.005)
    if environ["PATH_INFO"] == "/fail":
        raise KeyError("from the app")
    start_response("200 OK", [])
    return [environ["wsgi.input"].read() or str(os.getpid()).encode()]
"""


class Site:
    def __init__(self, process, port, directory, stack):
        self.process, self.port, self.directory, self.stack = process, port, directory, stack

    def send(self, path="/", body=None, connection=None):
        connection = connection or self.stack.enter_context(closing(HTTPConnection("127.0.0.1", self.port, PATIENCE)))
        connection.request("POST" if body else "GET", path, body)
        return connection

    def get(self, path="/", body=None, connection=None):
        return self.send(path, body, connection).getresponse().read()

    def hold_a_request(self):
        connection = self.send("/held")
        wait_until((self.directory / "entered").exists)
        return connection

    def release(self):
        (self.directory / "released").touch()

    @property
    def log(self):
        return (self.directory / "log").read_text()


@contextmanager
def gunicorn(directory, *options, app="app:app", env=None, pass_fds=()):
    (directory / "app.py").write_text(APP)
    with ExitStack() as stack:
        with socket.create_server(("127.0.0.1", 0)) as listener, open(directory / "log", "w") as log:
            command = [sys.executable, "-m", "gunicorn", "-k", "treadle.compat.gunicorn.Worker", "--keep-alive", "60"]
            command += ["--bind", f"fd://{listener.fileno()}", *options, app]
            environment = script_environment({"HOME": str(directory), "XDG_RUNTIME_DIR": str(directory), **(env or {})})
            settings = {"cwd": directory, "env": environment, "pass_fds": [listener.fileno(), *pass_fds], "stderr": log}
            process = stack.enter_context(running(command, stop=signal.SIGQUIT, **settings))
            port = listener.getsockname()[1]
        yield Site(process, port, directory, stack)


def test_keep_alive_bodies_errors_and_many_connections(tmp_path):
    with gunicorn(tmp_path, "--preload") as site:
        connections = [site.send("/", str(n).encode()) for n in range(100)]
        assert [int(connection.getresponse().read()) for connection in connections] == list(range(100))
        first_socket = connections[0].sock
        assert site.get("/", b"x" * 500_000, connections[0]) == b"x" * 500_000
        assert connections[0].sock is first_socket
        assert site.send("/fail").getresponse().status == 500
        assert "from the app" in site.log


def test_shutdown_closes_idle_connections_and_finishes_requests(tmp_path):
    with gunicorn(tmp_path) as site:
        idle = site.send()
        pid = idle.getresponse().read()
        held = site.hold_a_request()
        site.process.terminate()
        assert idle.sock.recv(1) == b""
        site.release()
        assert held.getresponse().read() == pid
        assert site.process.wait(PATIENCE) == 0
        assert "Traceback" not in site.log and "WARNING" not in site.log


def test_reload_loses_no_request(tmp_path):
    with gunicorn(tmp_path) as site:
        old_pid = site.get()
        held = site.hold_a_request()
        site.process.send_signal(signal.SIGHUP)
        wait_until(lambda: site.get() != old_pid)
        site.release()
        assert held.getresponse().read() == old_pid
        wait_until(lambda: not Path(f"/proc/{int(old_pid)}").exists())
        assert "Traceback" not in site.log


def test_connections_past_the_limit_wait(tmp_path):
    with gunicorn(tmp_path, "--worker-connections", "1", "--keep-alive", "0") as site:
        held, waiting = site.hold_a_request(), site.send()
        assert select.select([waiting.sock], [], [], 0.1)[0] == []
        site.release()
        assert held.getresponse().read() == waiting.getresponse().read()


def test_a_quiet_listener_keeps_no_place_from_another(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as quiet:
        options = "--worker-connections", "1", "--keep-alive", "0", "--bind", f"fd://{quiet.fileno()}"
        with gunicorn(tmp_path, *options, pass_fds=[quiet.fileno()]) as site:
            assert len({site.get() for _ in range(4)}) == 1


@pytest.mark.slow
def test_an_idle_connection_times_out_and_a_stuck_request_does_not_hold_up_exit(tmp_path):
    with gunicorn(tmp_path, "--keep-alive", "1", "--graceful-timeout", "1") as site:
        idle = site.send()
        idle.getresponse().read()
        assert idle.sock.recv(1) == b""
        site.hold_a_request()
        site.process.terminate()
        assert site.process.wait(PATIENCE) == 0


def test_tls(tmp_path):
    certificate = make_certificate(tmp_path)
    trust = ssl.create_default_context(cafile=certificate)
    with gunicorn(tmp_path, "--certfile", certificate, "--keyfile", certificate) as site:
        with socket.create_connection(("127.0.0.1", site.port)):  # its handshake stalls, and holds up nobody
            with closing(HTTPSConnection("127.0.0.1", site.port, timeout=PATIENCE, context=trust)) as connection:
                assert site.get("/", b"secret", connection) == b"secret"


def test_a_connection_that_was_accepted_is_served_after_the_listener_closes(tmp_path):
    certificate = make_certificate(tmp_path)
    trust = ssl.create_default_context(cafile=certificate)
    with gunicorn(tmp_path, "--certfile", certificate, "--keyfile", certificate) as site:
        early, idle = (HTTPSConnection("127.0.0.1", site.port, timeout=PATIENCE, context=trust) for _ in range(2))
        with closing(early), closing(idle):
            HTTPConnection.connect(early)  # with no handshake yet, so gunicorn has not begun on it
            pid = site.get(connection=idle)
            site.process.terminate()
            assert idle.sock.recv(1) == b""
            early.sock = trust.wrap_socket(early.sock, server_hostname="127.0.0.1")
            assert site.get(connection=early) == pid


def test_the_greenlet_engine_is_refused(tmp_path):
    with gunicorn(tmp_path, env={"TREADLE_ENGINE": "greenlet"}) as site:
        assert site.process.wait(PATIENCE) != 0
        assert "native engine" in site.log


def test_the_flask_example_answers_while_requests_compute(tmp_path):
    pytest.importorskip("flask")
    examples = str(Path(__file__).parents[1] / "examples")
    with gunicorn(tmp_path, "--pythonpath", examples, app="flask_app:app") as site:
        assert json.loads(site.get("/primes/100")) == {"primes": 25}
        endless = [site.send("/primes/1000000000").sock for _ in range(4)]
        wait_until(lambda: json.loads(site.get("/stats"))["preemptions"] > 20)
        assert site.get("/") == b"hello\n"
        assert select.select(endless, [], [], 0)[0] == []
