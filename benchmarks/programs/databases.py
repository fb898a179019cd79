"""An empty Redis and an empty PostgreSQL, on loopback. Each context gives its server's port."""

import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .needs import find_program
from .serving import free_port, is_listening, running, wait_for


@contextlib.contextmanager
def redis_server() -> Iterator[int]:
    port = free_port()
    with running(["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""], stdout=subprocess.DEVNULL):
        wait_for("Redis to start", lambda: is_listening(port))
        yield port


@contextlib.contextmanager
def postgres_server(max_connections: int = 100) -> Iterator[int]:
    """The user `test` needs no password for the database `postgres`."""
    if not (initdb := find_program("initdb")):
        raise FileNotFoundError("initdb is not installed: it is in Debian's package postgresql")
    tools, port = Path(initdb).resolve().parent, free_port()
    with tempfile.TemporaryDirectory() as data:
        options: dict[str, Any] = {"cwd": data, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        if os.geteuid() == 0:  # PostgreSQL does not run as root
            options["user"] = "nobody"
            shutil.chown(data, "nobody")
        subprocess.run([initdb, "-D", data, "-A", "trust", "-U", "test", "-E", "UTF8", "-N"], check=True, **options)
        address = ["-h", "127.0.0.1", "-p", str(port)]
        command = [tools / "postgres", "-D", data, *address, "-k", "", "-F", "-N", str(max_connections)]
        with running(command, stop=signal.SIGINT, **options):
            probe = [tools / "pg_isready", "-q", *address, "-U", "test"]
            wait_for("PostgreSQL to start", lambda: subprocess.run(probe).returncode == 0)
            yield port
