"""An echo server with ordinary sockets and one green thread for each connection.

python examples/echo_server.py [PORT]
"""

import socket
import sys
from contextlib import suppress

import treadle


def echo(connection: socket.socket) -> None:
    with connection, suppress(ConnectionError):
        while data := connection.recv(65536):
            connection.sendall(data)


def serve(port: int) -> None:
    with socket.create_server(("127.0.0.1", port), backlog=4096) as listener:
        print("listening on port", listener.getsockname()[1], flush=True)
        while True:
            connection, _ = listener.accept()
            treadle.spawn(echo, connection)


if __name__ == "__main__":
    treadle.patch()
    with suppress(KeyboardInterrupt):
        treadle.run(serve, int(sys.argv[1]) if len(sys.argv) > 1 else 7007)
