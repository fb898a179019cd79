"""Runs a server on loopback for as long as a load program or a test needs it."""

import contextlib
import resource
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from typing import Any

PATIENCE = 20.0  # seconds to wait for something that must happen


def allow_descriptors(count: int) -> None:
    """Raises this process's limit on open files, which its children inherit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY and hard < count:
        raise RuntimeError(f"this job needs {count} open files and the limit is {hard}: raise `ulimit -Hn`")
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, count), hard))


def wait_for(what: str, happened: Callable[[], object], timeout: float = PATIENCE) -> None:
    deadline = time.monotonic() + timeout
    while not happened():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(0.01)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def running(command: list[Any], *, stop: int = signal.SIGTERM, **options: Any) -> Iterator[subprocess.Popen[Any]]:
    """Runs `command` for the length of the block, and ends it with the signal `stop`. `options` are Popen's."""
    with subprocess.Popen(command, **{"stdin": subprocess.DEVNULL, **options}) as process:
        try:
            yield process
        finally:
            process.send_signal(stop)
            try:
                process.wait(PATIENCE)
            finally:
                process.kill()


@contextlib.contextmanager
def serving(command: Callable[[int], list[str]], **options: Any) -> Iterator[tuple[int, subprocess.Popen[Any]]]:
    """Starts `command(fd)`, and gives its port and its process. The listening socket is `fd`, and standard input too.

    Only the server holds the socket, so a client finds out at once if it dies.
    """
    with socket.create_server(("127.0.0.1", 0), backlog=4096) as listener:
        fd, port = listener.fileno(), listener.getsockname()[1]
        with running(command(fd), stdin=listener, pass_fds=[fd], **options) as server:
            listener.close()
            yield port, server
