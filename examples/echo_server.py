"""An echo server with ordinary sockets and one green thread for each connection.

python examples/echo_server.py [PORT]
"""

import socket
import sys
from contextlib import suppress

import treadle


def echo(connection: socket.socket, address: object) -> None:
    with suppress(ConnectionError):
        while data := connection.recv(65536):
            connection.sendall(data)


if __name__ == "__main__":
    treadle.patch()
    port = int(sys.argv[1]) if len(sys.argv) > 1 else 7007
    with socket.create_server(("127.0.0.1", port), backlog=4096) as listener, suppress(KeyboardInterrupt):
        print("listening on port", listener.getsockname()[1], flush=True)
        treadle.serve(echo, listener, grace=0)
