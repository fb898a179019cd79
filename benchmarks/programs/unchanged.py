"""Programs that know only the standard library. `patched.py` chooses what their threads are. Each checks its result."""

import json
import logging
import queue
import socket
import ssl
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from .meters import Figures, memory_kib, nanoseconds_each, resident_kib
from .serving import allow_descriptors

MESSAGE = bytes(range(64))
PAIRS = 100
CROWD = 200

Pair = tuple[socket.socket, socket.socket]


def expect(found: object, wanted: object) -> None:
    if found != wanted:
        raise RuntimeError(f"expected {wanted!r}, and got {found!r}")


def together(bodies: Iterable[Callable[[], object]]) -> None:
    """Runs each in a thread of its own, and fails if any did."""
    ended = []
    threads = [threading.Thread(target=lambda body=body: ended.append(body())) for body in bodies]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    expect(len(ended), len(threads))


def queues() -> Figures:
    there: queue.Queue[int] = queue.Queue()
    back: queue.Queue[int] = queue.Queue()

    def ask(count: int) -> None:
        for number in range(count):
            there.put(number)
            answer = back.get()
        expect(answer, count - 1)

    def echo(count: int) -> None:
        for _ in range(count):
            back.put(there.get())

    return {"value": nanoseconds_each(lambda count: together([partial(ask, count), partial(echo, count)]))}


def thread() -> Figures:
    def start_and_join(count: int) -> None:
        ran: list[int] = []
        for number in range(count):
            thread = threading.Thread(target=ran.append, args=(number,))
            thread.start()
            thread.join()
        expect(len(ran), count)

    return {"value": nanoseconds_each(start_and_join)}


def executor(batch: int = 1000) -> Figures:
    def batches(count: int) -> None:
        for _ in range(count):
            futures = [pool.submit(abs, -1) for _ in range(batch)]
            expect(sum(future.result() for future in futures), batch)

    with ThreadPoolExecutor(8) as pool:
        return {"value": nanoseconds_each(batches) / batch}


def round_trips(pairs: list[Pair]) -> Figures:
    def ask(connection: socket.socket, count: int) -> None:
        for _ in range(count):
            connection.sendall(MESSAGE)
            answer = connection.recv(4096)
        expect(answer, MESSAGE)

    def echo(connection: socket.socket, count: int) -> None:
        for _ in range(count):
            connection.sendall(connection.recv(4096))

    def repeat(count: int) -> None:
        sides = (side for pair in pairs for side in zip((ask, echo), pair, strict=True))
        together(partial(body, connection, 100 * count) for body, connection in sides)

    return {"value": nanoseconds_each(repeat) / (100 * len(pairs))}


def sockets() -> Figures:
    return round_trips([socket.socketpair() for _ in range(PAIRS)])


def tls() -> Figures:
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    with tempfile.TemporaryDirectory() as folder:
        key, certificate = f"{folder}/key.pem", f"{folder}/certificate.pem"
        command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=localhost"]
        subprocess.run([*command, "-keyout", key, "-out", certificate], check=True, capture_output=True)
        server.load_cert_chain(certificate, key)
        client = ssl.create_default_context(cafile=certificate)
    pairs = [
        (
            client.wrap_socket(near, server_hostname="localhost", do_handshake_on_connect=False),
            server.wrap_socket(far, server_side=True, do_handshake_on_connect=False),
        )
        for near, far in (socket.socketpair() for _ in range(PAIRS))
    ]
    together(end.do_handshake for pair in pairs for end in pair)
    return round_trips(list(pairs))


def log() -> Figures:
    logger = logging.getLogger("bench")
    logger.setLevel(logging.INFO)
    counts = []

    def write(count: int) -> None:
        for number in range(count):
            logger.info("request %d is done", number)
        counts.append(count)

    with tempfile.NamedTemporaryFile() as file:
        handler = logging.FileHandler(file.name)
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(threadName)s %(message)s"))
        logger.addHandler(handler)
        cost = nanoseconds_each(lambda count: together([partial(write, 50 * count)] * CROWD))
        expect(file.read().count(b" is done\n"), sum(counts))
    return {"value": cost / (50 * CROWD)}


def files() -> Figures:
    content = MESSAGE * 32

    def read(path: str, count: int) -> None:
        for _ in range(count):
            with open(path, "rb") as file:
                found = file.read()
        expect(found, content)

    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{number}" for number in range(CROWD)]
        for path in paths:
            Path(path).write_bytes(content)
        cost = nanoseconds_each(lambda count: together(partial(read, path, 100 * count) for path in paths))
    return {"value": cost / (100 * CROWD)}


def through_c(levels: int) -> str:
    """Each level is called from C, as the key of a sort."""
    answers = [] if levels else [json.dumps({"status": ["ok"]})]
    sorted(range(levels)[-1:], key=lambda deeper: answers.append(through_c(deeper)) or 0)
    return answers[0]


def connections(count: int = 5000, levels: int = 8, wait: float = 3) -> Figures:
    """Only the servers' ends count: the clients' are made beforehand."""
    allow_descriptors(count * 2 + 100)
    pairs = [(near, far.detach()) for near, far in (socket.socketpair() for _ in range(count))]

    def serve(connection: socket.socket) -> None:
        with connection:
            while connection.recv(64):
                connection.sendall(through_c(levels).encode())

    def ask_all() -> None:
        for near, _ in pairs:
            near.sendall(b"?")
            expect(near.recv(64), through_c(0).encode())

    before, resident = memory_kib(), resident_kib()
    threads = [threading.Thread(target=serve, args=(socket.socket(fileno=far),)) for _, far in pairs]
    for thread in threads:
        thread.start()
    ask_all()
    at_once = memory_kib()
    time.sleep(wait)
    used = {"value": memory_kib() - before, "resident": resident_kib() - resident, "at once": at_once - before}
    ask_all()
    for near, _ in pairs:
        near.close()
    for thread in threads:
        thread.join()
    return {figure: total / count for figure, total in used.items()}
