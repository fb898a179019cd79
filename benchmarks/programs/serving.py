"""Runs a server on loopback for as long as a load program needs it."""

import contextlib
import resource
import socket
import subprocess
from collections.abc import Callable, Iterator


def allow_descriptors(count: int) -> None:
    """Raises this process's limit on open files, which its children inherit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY and hard < count:
        raise RuntimeError(f"this job needs {count} open files and the limit is {hard}: raise `ulimit -Hn`")
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, count), hard))


@contextlib.contextmanager
def serving(command: Callable[[int], list[str]]) -> Iterator[int]:
    """Starts `command(fd)`, and gives its port. The listening socket is `fd`, and standard input too.

    Only the server holds the socket, so a client finds out at once if it dies.
    """
    with socket.create_server(("127.0.0.1", 0), backlog=4096) as listener:
        port = listener.getsockname()[1]
        server = subprocess.Popen(command(listener.fileno()), stdin=listener, pass_fds=[listener.fileno()])
    try:
        yield port
    finally:
        server.terminate()
        try:
            server.wait(5)
        except subprocess.TimeoutExpired:
            server.kill()
            server.wait()
