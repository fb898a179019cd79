"""What the checks of sockets send, and each way to receive it."""

import random

import pytest

MUCH = random.Random(1).randbytes(2_000_000)


def filled(call):
    def receive(sock):
        buffer = bytearray(5)
        call(sock, buffer)
        return bytes(buffer)

    return receive


def read_as_file(sock):
    with sock.makefile("rb") as file:
        return file.read(5)


RECEIVERS = {
    "recv": lambda sock: sock.recv(9),
    "recv_into": filled(lambda sock, buffer: sock.recv_into(buffer=buffer, nbytes=5)),
    "recvfrom": lambda sock: sock.recvfrom(9)[0],
    "recvfrom_into": filled(lambda sock, buffer: sock.recvfrom_into(buffer)),
    "recvmsg": lambda sock: sock.recvmsg(9)[0],
    "recvmsg_into": filled(lambda sock, buffer: sock.recvmsg_into(iter([buffer]))),
    "makefile": read_as_file,
}
each_receiver = pytest.mark.parametrize("receive", RECEIVERS.values(), ids=RECEIVERS)
