"""A WSGI application that checks each body posted to it, and answers with its worker's process id.

Each worker has a file, named by that id, to which it adds a byte for each event. The file outlives the worker.
"""

import os
from collections.abc import Callable, Iterable
from typing import Any

PIECE = b"0123456789abcdef" * 2**12
PIECES = 32  # 2 MiB: more than the socket buffers take at once, so a reload finds bodies half sent
BEGUN, WHOLE = b"b", b"w"


def is_whole(body: Any) -> bool:
    return all(body.read(len(PIECE)) == PIECE for _ in range(PIECES)) and not body.read(1)


def create(folder: str) -> Callable[..., Iterable[bytes]]:
    pid = str(os.getpid())
    ledger = os.open(os.path.join(folder, pid), os.O_WRONLY | os.O_CREAT | os.O_APPEND)

    def app(environ: dict[str, Any], start_response: Callable[..., object]) -> Iterable[bytes]:
        status = "200 OK"
        if environ["REQUEST_METHOD"] == "POST":
            os.write(ledger, BEGUN)
            if is_whole(environ["wsgi.input"]):
                os.write(ledger, WHOLE)
            else:
                status = "400 Bad Request"
        start_response(status, [("Content-Length", str(len(pid)))])
        return [pid.encode()]

    return app
