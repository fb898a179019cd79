"""Runs gunicorn for the tests, and talks to it a few bytes at a time."""

import os
import select
import signal
import socket
import ssl
import sys
from contextlib import ExitStack, contextmanager, suppress
from http.client import HTTPResponse
from types import SimpleNamespace

import pytest
from servers import make_certificate, running
from support import PATIENCE, script_environment, wait_until

VERSION = pytest.importorskip("gunicorn", reason="install the `gunicorn` extra").version_info
TREADLE = "treadle.compat.gunicorn.Worker"

CONFIG = """
from gunicorn_app import note

def post_worker_init(worker):
    def notify(beat=worker.notify):
        if not worker.alive:
            note("stopping")
            worker.notify = beat
        beat()
    worker.notify = notify

def worker_exit(arbiter, worker):
    note("exiting")
"""

# The slow client's limit. The arbiter keeps its own, so that it does not kill a worker that a busy machine delays.
LIMIT = 1
SHORT_LIMIT = f"""
def post_fork(arbiter, worker):
    worker.cfg.set("timeout", {LIMIT})
"""

SIGNAL_AT_BOOT = """
import os, signal

def signal_once():
    if not os.path.exists("signalled"):
        open("signalled", "w").close()
        os.kill(os.getpid(), signal.%s)
"""
BOOT_STAGES = {
    "fork": "os.register_at_fork(after_in_child=signal_once)",
    "post_fork": "def post_fork(arbiter, worker): signal_once()",
    "loaded": "def post_worker_init(worker): signal_once()",
}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def control(*values, since=23):
    """A case for gthread, which behaves so from gunicorn `since` on."""
    too_old = pytest.mark.skipif(VERSION < (since,), reason="this gunicorn's gthread does not behave so")
    return pytest.param("gthread", *values, marks=[pytest.mark.slow, too_old])


def request(path="/", body=b"", *headers):
    lines = [f"{'POST' if body else 'GET'} {path} HTTP/1.1", "Host: test", f"Content-Length: {len(body)}", *headers]
    return "\r\n".join([*lines, "", ""]).encode() + body


class Client:
    def __init__(self, sock):
        self.sock = sock
        self.file = sock.makefile("rb")

    def send(self, data):
        self.sock.sendall(data)
        return self

    def response(self):
        """The next one, with its `body`. What follows it stays in the buffer."""
        file = self.file
        borrowed = SimpleNamespace(read=file.read, readline=file.readline, flush=file.flush, close=lambda: None)
        response = HTTPResponse(SimpleNamespace(makefile=lambda mode: borrowed))
        response.begin()
        response.body = response.read()
        return response

    def get(self, *args):
        return self.send(request(*args)).response().body

    def is_quiet(self, seconds=0):
        return select.select([self.sock], [], [], seconds)[0] == []

    def ends(self):
        return self.file.read(1) == b""

    def close(self):
        self.file.close()
        self.sock.close()


class Site:
    def __init__(self, process, listener, trust, directory, stack):
        self.process, self.trust, self.directory, self.stack = process, trust, directory, stack
        self.family, self.address = listener.family, listener.getsockname()

    def dial(self, address=None, buffer=None):
        """A connection on which nothing has been sent, not even a TLS handshake."""
        sock = self.stack.enter_context(socket.socket(self.family))
        sock.settimeout(PATIENCE)
        if buffer:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer)
        sock.connect(address or self.address)
        return sock

    def connect(self, sock=None):
        sock = sock or self.dial()
        client = Client(self.trust.wrap_socket(sock, server_hostname="localhost") if self.trust else sock)
        self.stack.callback(client.close)
        return client

    def kept_alive(self, sock=None):
        client = self.connect(sock)
        self.worker_pid = int(client.get())
        return client

    def get(self, *args):
        client = self.connect()
        try:
            return client.get(*args)
        finally:
            client.close()

    def hold(self, data=None):
        client = self.connect().send(data or request("/held"))
        self.await_event("held")
        return client

    def release(self):
        (self.directory / "released").touch()

    def stop(self, how):
        """Returns once the worker is draining its connections, of which it must have some."""
        if how == "max-requests":
            while "Autorestarting" not in self.log:
                self.get()
        else:
            self.process.send_signal(signal.Signals[how])
        self.await_event("stopping")

    def await_event(self, event):
        wait_until(lambda: event in self.events)

    @property
    def events(self):
        return (self.directory / "events").read_text().splitlines()

    @property
    def log(self):
        return (self.directory / "log").read_text()

    def has_complained(self):
        return any(word in self.log for word in ("Traceback", "WARNING", "ERROR"))


@contextmanager
def gunicorn(directory, *options, worker=TREADLE, transport="tcp", config="", app="gunicorn_app:app", env=(), fds=()):
    (directory / "events").touch()
    (directory / "gunicorn.conf.py").write_text(CONFIG + config)
    command = [sys.executable, "-m", "gunicorn", "-k", worker, "--threads=8", "--keep-alive=60", *options]
    trust = None
    if transport == "tls":
        certificate = make_certificate(directory)
        trust = ssl.create_default_context(cafile=certificate)
        command += ["--certfile", certificate, "--keyfile", certificate]
    address, family = ("127.0.0.1", 0), socket.AF_INET
    if transport == "unix":
        address, family = str(directory / "socket"), socket.AF_UNIX
    environment = script_environment({"HOME": str(directory), "XDG_RUNTIME_DIR": str(directory), **dict(env)})
    with ExitStack() as stack:
        with socket.create_server(address, family=family) as listener, open(directory / "log", "w") as log:
            command += ["--bind", f"fd://{listener.fileno()}", app]
            settings = {"cwd": directory, "env": environment, "pass_fds": [listener.fileno(), *fds], "stderr": log}
            process = stack.enter_context(running(command, stop=signal.SIGKILL, process_group=0, **settings))
            stack.callback(kill_group, process)
            site = Site(process, listener, trust, directory, stack)
        yield site


def kill_group(leader):
    with suppress(ProcessLookupError):
        os.killpg(leader.pid, signal.SIGKILL)
