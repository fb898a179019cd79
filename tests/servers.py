"""Real servers for the tests, on loopback."""

import glob
import os
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from support import PATIENCE, wait_until


def program(name, package, also_in=""):
    path = shutil.which(name) or max(glob.glob(f"{also_in}/{name}") if also_in else [], default=None)
    return path or pytest.skip(f"{name} is not installed: it is in Debian's package {package}")


def make_certificate(directory):
    """A self-signed certificate for localhost. Returns the path of a file that holds it and its key."""
    path = str(directory / "localhost.pem")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=localhost"
    names = ["-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1"]
    command = [program("openssl", "openssl"), *request.split(), *names, "-keyout", path, "-out", path]
    subprocess.run(command, check=True, capture_output=True)
    return path


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def running(command, *, stop=signal.SIGTERM, **options):
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.send_signal(stop)
            try:
                process.wait(PATIENCE)
            finally:
                process.kill()


@contextmanager
def redis_server():
    port = free_port()
    command = [program("redis-server", "redis-server"), "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
    with running(command, stdout=subprocess.DEVNULL):
        wait_until(lambda: is_listening(port))
        yield port


@contextmanager
def postgres_server():
    initdb = program("initdb", "postgresql", "/usr/lib/postgresql/*/bin")
    tools, port = Path(initdb).resolve().parent, free_port()
    with tempfile.TemporaryDirectory() as data:
        options = {"cwd": data, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        if os.geteuid() == 0:  # PostgreSQL does not run as root
            options["user"] = "nobody"
            shutil.chown(data, "nobody")
        subprocess.run([initdb, "-D", data, "-A", "trust", "-U", "test", "-E", "UTF8", "-N"], check=True, **options)
        command = [tools / "postgres", "-D", data, "-h", "127.0.0.1", "-p", str(port), "-k", "", "-F"]
        with running(command, stop=signal.SIGINT, **options):
            probe = [tools / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(port), "-U", "test"]
            wait_until(lambda: subprocess.run(probe).returncode == 0)
            yield port
