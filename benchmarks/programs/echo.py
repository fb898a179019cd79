"""Loads an echo server: every connection keeps one small message in flight."""

import contextlib
import os
import select
import socket
import sys
import time

from .meters import Figures, processor_time
from .serving import allow_descriptors, serving

MESSAGE = bytes(range(64))
PATIENCE = 10.0


def connect(port: int) -> socket.socket:
    """A connection that the server has already answered once."""
    connection = socket.create_connection(("127.0.0.1", port), PATIENCE)
    connection.sendall(MESSAGE)
    if connection.recv(len(MESSAGE)) != MESSAGE:
        raise RuntimeError("the server does not echo")
    return connection


def load(connections: list[socket.socket], server: int, duration: float) -> Figures:
    """The microseconds of processor time that the process `server` takes for each message.

    The rate says less, since this loop often sets it: "client cpu" is then near 100. An error is a connection that
    broke, echoed something else or left its last message unanswered.
    """
    answers, finished = 0, 0
    with select.epoll() as poller:
        start, cpu, server_cpu = time.perf_counter(), time.process_time(), processor_time(server)
        for connection in connections:
            poller.register(connection, select.EPOLLIN)
            connection.send(MESSAGE)
        waiting = len(connections)
        while waiting and (events := poller.poll(PATIENCE)):
            more = time.perf_counter() < start + duration
            for fd, _ in events:
                try:
                    if os.read(fd, 4096) == MESSAGE:
                        answers += 1
                        if more:
                            os.write(fd, MESSAGE)
                            continue
                        finished += 1
                except ConnectionError:
                    pass
                poller.unregister(fd)
                waiting -= 1
    elapsed = time.perf_counter() - start
    busy = (time.process_time() - cpu) / elapsed * 100
    each = (processor_time(server) - server_cpu) / answers * 1e6
    return {"value": each, "messages/s": answers / elapsed, "errors": len(connections) - finished, "client cpu": busy}


def cost(library: str, connections: int, server: list[str] | None = None) -> Figures:
    allow_descriptors(connections + 100)
    command = server or [sys.executable, "-m", f"{__package__}.echo_server", library]
    with contextlib.ExitStack() as stack, serving(lambda fd: command) as (port, process):
        return load([stack.enter_context(connect(port)) for _ in range(connections)], process.pid, 1.2)
