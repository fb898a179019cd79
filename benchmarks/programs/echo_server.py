"""An echo server on the library that is its argument. The listening socket is standard input."""

import sys
from typing import Any

from .kits import KITS

CHUNK = 4096


def serve_sockets(library: str) -> None:
    """Ordinary blocking sockets, and a thread for each connection."""
    if library == "gevent":
        import gevent.monkey

        gevent.monkey.patch_all()
    elif library == "treadle":
        import treadle

        treadle.patch()
    import socket

    def echo(connection: socket.socket) -> None:
        with connection:
            while data := connection.recv(CHUNK):
                connection.sendall(data)

    def accept() -> None:
        listener = socket.socket(socket.AF_INET, socket.SOCK_STREAM, fileno=0)
        while True:
            kit.spawn(echo, listener.accept()[0])

    kit = KITS[library]()
    kit.run(accept)


def serve_streams(library: str) -> None:
    import asyncio
    import socket

    from .coroutines import runner

    async def echo(reader: Any, writer: Any) -> None:
        while data := await reader.read(CHUNK):
            writer.write(data)
            await writer.drain()
        writer.close()

    async def accept() -> None:
        server = await asyncio.start_server(echo, sock=socket.socket(fileno=0), backlog=4096)
        await server.serve_forever()

    runner(library).run(accept())


if __name__ == "__main__":
    (serve_sockets if sys.argv[1] in KITS else serve_streams)(sys.argv[1])
