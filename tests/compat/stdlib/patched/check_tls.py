"""The contexts here are made at import, before the patch."""

import ctypes
import errno
import os
import random
import socket
import ssl
import threading
from functools import partial

import pytest
import treadle
from io_support import outcomes_after_a_stall
from parking import cancel, parked, receive_exactly
from servers import make_certificate
from support import PATIENCE

SERVER = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
CLIENT = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
MUCH = random.Random(2).randbytes(1_000_000)


@pytest.fixture(scope="module", autouse=True)
def certificate(tmp_path_factory):
    path = make_certificate(tmp_path_factory.mktemp("tls"))
    SERVER.load_cert_chain(path)
    CLIENT.load_verify_locations(path)


def shake_hands(pair):
    client = parked(lambda: CLIENT.wrap_socket(pair[0], server_hostname="localhost"))
    server = SERVER.wrap_socket(pair[1], server_side=True)
    return client.join(PATIENCE), server


def test_reading_writing_and_unwrapping_park(carriers, pair, socket_timeout):
    client, server = shake_hands(pair)
    with client, server:
        cancel(parked(client.recv, 9))  # the session tickets make it readable, with nothing to return
        writer = parked(client.sendall, MUCH)
        assert (client.gettimeout(), os.get_blocking(client.fileno())) == (socket_timeout, socket_timeout is None)
        assert receive_exactly(server, len(MUCH)) == MUCH
        writer.join(PATIENCE)
        unwrapping = parked(client.unwrap)
        assert server.unwrap() is server
        assert unwrapping.join(PATIENCE) is client
        client.sendall(b"plain")
        assert server.recv(9) == b"plain"


def test_an_error_that_another_thread_left_with_openssl_fails_no_call(pair):
    """OpenSSL has a queue of errors for each OS thread, and some versions of CPython leave a broken pipe in it."""

    def leave_error():
        openssl.ERR_new()
        openssl.ERR_set_error(2, errno.EPIPE, None)  # from the system

    def main():
        client, server = shake_hands(pair)
        with client, server:
            server.sendall(b"!")
            assert client.recv(9) == b"!"  # after the session tickets, for which OpenSSL empties the queue
            treadle.spawn(leave_error).join(PATIENCE)
            reader = parked(client.recv, 9)
            server.sendall(b"intact")
            return reader.join(PATIENCE)

    openssl = ctypes.PyDLL(getattr(ssl._ssl, "__file__", None))
    if not hasattr(openssl, "ERR_new"):
        pytest.skip("needs OpenSSL 3, as a shared library")
    assert treadle.run(main, carriers=1) == b"intact"


def test_a_blocking_socket_stays_so_even_inside_openssl(carriers):
    context, seen = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), []

    def choose(connection, name, _):
        seen.append(os.get_blocking(connection.fileno()))
        connection.context = SERVER

    context.sni_callback = choose
    for near, far in (socket.socketpair(), socket.socketpair()):  # the first shows that OpenSSL's calls are replaced
        client = parked(partial(CLIENT.wrap_socket, near, server_hostname="localhost"))
        with context.wrap_socket(far, server_side=True), client.join(PATIENCE):
            pass
    assert seen[1] is True


def test_the_rest_of_a_record_is_read_without_waiting(pair):
    def main():
        client, server = shake_hands(pair)
        with client, server:
            for _ in range(10):
                treadle.spawn(server.send, b"ab")
                assert client.recv(1) == b"a"
                client.send(b"?")
                before = treadle.stats().switches
                assert client.recv(1) == b"b"
                assert treadle.stats().switches == before

    treadle.run(main, carriers=1, max_carriers=1, quantum=None)


def test_a_stalled_handshake_obeys_its_time_out(carriers, pair):
    pair[0].settimeout(0.005)
    with pytest.raises(TimeoutError, match="handshake operation timed out"):
        CLIENT.wrap_socket(pair[0], server_hostname="localhost")


def test_a_stalled_read_obeys_its_time_out_and_the_connection_goes_on(carriers, pair):
    client, server = shake_hands(pair)
    with client, server:
        client.settimeout(0.005)
        with pytest.raises(TimeoutError, match="read operation timed out"):
            client.recv(9)
        client.setblocking(False)
        with pytest.raises(ssl.SSLWantReadError):
            client.recv(9)
        server.sendall(b"late")
        assert client.recv(9) == b"late"


def test_data_that_came_in_time_beats_the_time_out(pipe):
    def read(seconds):
        client.settimeout(seconds)
        return client.recv(9)

    def make_ready():
        os.write(pipe[1], b"x")
        server.sendall(b"late")

    crowd = [os.dup(pipe[0]) for _ in range(300)]  # their events come first, and fill a harvest
    with treadle.Runtime(carriers=1):
        client, server = treadle.spawn(shake_hands, socket.socketpair()).join(PATIENCE)
        with client, server:
            waits = [read, *(partial(treadle.wait_readable, fd) for fd in crowd)]
            assert outcomes_after_a_stall(waits, make_ready) <= {b"late", None}
    for fd in crowd:
        os.close(fd)


def test_closing_wakes_the_reader(carriers, pair):
    client, server = shake_hands(pair)
    with server:
        reader = parked(client.recv, 9)
        client.close()
        with pytest.raises(OSError) as caught:
            reader.join(PATIENCE)
        assert caught.value.errno == errno.EBADF


def test_a_wrong_name_is_refused(carriers, pair):
    client = parked(lambda: CLIENT.wrap_socket(pair[0], server_hostname="other.invalid"))
    with pytest.raises(OSError):
        SERVER.wrap_socket(pair[1], server_side=True)
    with pytest.raises(ssl.SSLCertVerificationError):
        client.join(PATIENCE)


def test_one_thread_reads_while_another_writes(carriers, pair):
    def echo():
        for _ in range(len(MUCH) // 10_000):
            server.sendall(receive_exactly(server, 10_000))

    client, server = shake_hands(pair)
    with client, server, treadle.Group() as group:
        group.spawn(echo)
        group.spawn(client.sendall, MUCH)
        assert receive_exactly(client, len(MUCH)) == MUCH


def test_os_threads_are_as_before():
    near, far = socket.socketpair()

    def serve():
        with SERVER.wrap_socket(far, server_side=True) as server:
            server.sendall(server.recv(9))

    thread = threading.Thread(target=serve)
    thread.start()
    with CLIENT.wrap_socket(near, server_hostname="localhost") as client:
        client.sendall(b"hello")
        assert client.recv(9) == b"hello"
    thread.join()
