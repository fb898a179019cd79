"""A WSGI application that sends one file through `wsgi.file_wrapper`, for which gunicorn uses `sendfile`."""

import io
import json
import os
import socket
from collections.abc import Callable, Iterable
from typing import Any

SEND_BUFFER = 32 * 1024  # the kernel would otherwise take megabytes of each download before it stalled

under_way: set["Download"] = set()


class Download(io.FileIO):
    def close(self) -> None:
        under_way.discard(self)
        super().close()


def create(path: str) -> Callable[..., Iterable[bytes]]:
    def app(environ: dict[str, Any], start_response: Callable[..., object]) -> Iterable[bytes]:
        if environ["PATH_INFO"] != "/file":
            start_response("200 OK", [])
            return [json.dumps({"pid": os.getpid(), "under way": len(under_way)}).encode()]
        environ["gunicorn.socket"].setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER)
        under_way.add(download := Download(path))
        start_response("200 OK", [("Content-Length", str(os.path.getsize(path)))])
        return environ["wsgi.file_wrapper"](download)

    return app
