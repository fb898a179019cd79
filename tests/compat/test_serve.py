"""`serve`, with the standard library's clients on the test's own OS thread. `test_patch.py` runs it again, patched."""

import errno
import io
import logging
import socket
import ssl
import struct
import sys
from contextlib import ExitStack, contextmanager

import pytest
import treadle
from servers import make_certificate
from staging import was_cancelled
from support import NATIVE, PATIENCE, script_output, wait_until
from treadle.compat import serving


@pytest.fixture(scope="module")
def contexts(tmp_path_factory):
    certificate = make_certificate(tmp_path_factory.mktemp("serve"))
    server = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    server.load_cert_chain(certificate)
    return server, ssl.create_default_context(cafile=certificate)


class Site:
    """A server on one carrier, with no spare, so a handler that blocked would stop it."""

    def __init__(self, stack, contexts):
        self.stack, (self.server_context, self.client_context) = stack, contexts
        self.listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))

    @contextmanager
    def serving(self, handler, **options):
        options = {"ssl_context": self.server_context, "grace": 0} | options
        with treadle.Runtime(carriers=1, max_carriers=1):
            self.server = treadle.spawn(lambda: treadle.serve(handler, self.listener, **options))
            yield self.server
            self.server.cancel()

    def dial(self):
        return self.stack.enter_context(socket.create_connection(self.listener.getsockname(), PATIENCE))

    def secure(self, client):
        if self.client_context is None:
            return client
        client = self.client_context.wrap_socket(client, server_hostname="localhost", suppress_ragged_eofs=False)
        return self.stack.enter_context(client)

    def connect(self):
        return self.secure(self.dial())


@pytest.fixture(params=["plain", "tls"])
def site(request, contexts):
    with ExitStack() as stack:
        yield Site(stack, contexts if request.param == "tls" else (None, None))


plain = pytest.mark.parametrize("site", ["plain"], indirect=True)
tls = pytest.mark.parametrize("site", ["tls"], indirect=True)


def echo(connection, address):
    while data := connection.recv(65536):
        connection.sendall(data)


def is_served(client):
    client.sendall(b"ping")
    return client.recv(9) == b"ping"


def is_closed(client):
    try:
        return client.recv(9) == b""
    except (ssl.SSLEOFError, ConnectionResetError):
        return True


def logged(caplog, text):
    return [record for record in caplog.records if record.name == "treadle.serve" and text in record.getMessage()]


def test_clients_are_served_side_by_side(site):
    with site.serving(echo):
        clients = [site.connect() for _ in range(30)]
        assert all(map(is_served, reversed(clients)))
        assert treadle.stats().threads == 31


@plain
def test_a_dump_calls_a_connections_thread_after_the_handler(site):
    with site.serving(echo):
        assert is_served(site.connect())
        treadle.dump(report := io.StringIO())
    assert "  echo #" in report.getvalue()


def test_a_connection_is_closed_cleanly_when_its_handler_returns(site, caplog):
    with site.serving(lambda connection, address: connection.sendall(repr(address).encode())):
        client = site.connect()
        assert client.makefile().read() == repr(client.getsockname())  # under TLS, a bare close would raise
    assert caplog.records == []


def test_a_handler_may_close_the_connection_itself(site, caplog):
    with site.serving(lambda connection, address: connection.close(), limit=1):
        assert is_closed(site.connect()) and is_closed(site.connect())
    assert caplog.records == []


def test_much_data_passes_through_files_to_a_slow_reader(site, tmp_path):
    def handler(connection, address):
        with connection.makefile("rwb") as file, open(tmp_path / "data", "rb") as stored:
            file.write(file.read(len(data)))
            file.flush()
            connection.sendall(memoryview(data).cast("I"))
            connection.sendfile(stored, 4)

    data = bytes(range(256)) * 2**15
    (tmp_path / "data").write_bytes(data)
    with site.serving(handler):
        client = site.connect()
        client.sendall(data)
        assert client.makefile("rb").read() == 2 * data + data[4:]


def test_a_connection_keeps_to_its_time_out(site):
    def handler(connection, address):
        seen.append((connection.gettimeout(), connection.getblocking()))
        for limit in (0.005, 0):
            connection.settimeout(limit)
            with pytest.raises(OSError) as caught:
                connection.recv(1)
            seen.append((connection.timeout, caught.type))
        connection.setblocking(True)
        connection.sendall(b"go")
        echo(connection, address)

    seen = []
    with site.serving(handler):
        client = site.connect()
        assert client.recv(2) == b"go" and is_served(client)
    would_block = ssl.SSLWantReadError if site.server_context else BlockingIOError
    assert seen == [(None, True), (0.005, TimeoutError), (0, would_block)]


@plain
def test_flags_and_the_rarer_calls_do_as_on_any_socket(site):
    def handler(connection, address):
        with pytest.raises(BlockingIOError):
            connection.recv(1, socket.MSG_DONTWAIT)
        buffer = bytearray(1)
        for receive in (
            lambda: connection.recv(3, socket.MSG_WAITALL),
            lambda: connection.recvfrom(9)[0],
            lambda: connection.recvmsg(9)[0],
            lambda: connection.recvfrom_into(buffer) and buffer,
            lambda: connection.recvmsg_into([buffer]) and buffer,
        ):
            connection.sendmsg([b">"])
            connection.send(receive())

    with site.serving(handler):
        client = site.connect()
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for message in (b"abc", b"d", b"e", b"f", b"g"):
            assert client.recv(1) == b">"
            for byte in message:
                wait_until(lambda: treadle.stats().sleeping == 2)
                client.sendall(bytes([byte]))
            assert client.recv(len(message)) == message


def test_a_handlers_error_is_logged_and_ends_only_its_connection(site, caplog):
    def handler(connection, address):
        file = connection.makefile("rb")  # the log keeps this open, through the traceback
        connection.sendall(b"%d" % (1 // int(file.readline())))

    with site.serving(handler, limit=1):
        failing = site.connect()
        failing.sendall(b"0\n")
        assert is_closed(failing)
        client = site.connect()
        client.sendall(b"1\n")
        assert client.recv(1) == b"1"
    [record] = logged(caplog, f"127.0.0.1 port {failing.getsockname()[1]} failed")
    assert (record.levelno, record.exc_info[0]) == (logging.ERROR, ZeroDivisionError)


def test_clients_beyond_the_limit_wait_their_turn(site):
    with site.serving(echo, limit=2) as server:
        first, second, third = site.connect(), site.connect(), site.dial()
        assert is_served(first) and is_served(second)
        wait_until(lambda: server.wait_reason == "semaphore")
        assert treadle.stats().threads == 3
        first.close()
        assert is_served(site.secure(third))


@tls
def test_a_failed_handshake_is_logged(site, caplog):
    with site.serving(echo, limit=1):
        site.dial().sendall(b"GET / HTTP/1.0\r\n\r\n")
        site.dial().close()
        rude = site.dial()
        rude.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        rude.close()
        assert is_served(site.connect())
    assert len(logged(caplog, "TLS handshake with 127.0.0.1")) == len(caplog.records) == 3


@tls
def test_a_stalled_handshake_holds_up_nobody_and_is_given_up(site, caplog, monkeypatch):
    with site.serving(echo):
        site.dial().sendall(b"\x16\x03")
        assert is_served(site.connect()) and caplog.records == []
        monkeypatch.setattr(serving, "HANDSHAKE_TIME", 0.01)
        assert is_closed(site.dial())
    assert len(logged(caplog, "timed out")) == 1


def test_cancelled_it_stops_accepting_and_lets_handlers_finish(site):
    with site.serving(echo, grace=None) as server:
        client = site.connect()
        assert is_served(client)
        server.cancel()
        wait_until(lambda: server.wait_reason == "group")
        late = site.dial()
        assert is_served(client)
        client.close()
        assert was_cancelled(server)
    assert site.listener.gettimeout() is None
    with site.serving(echo):
        assert is_served(site.secure(late))


@pytest.mark.parametrize(("grace", "cancels"), [(0, 1), (0.01, 1), (3600, 2)])
def test_after_the_grace_handlers_are_cancelled_and_waited_for(site, grace, cancels, caplog):
    def handler(connection, address):
        try:
            echo(connection, address)
        except treadle.Cancelled:
            treadle.sleep(0.005)
            connection.sendall(b"bye")
            raise

    with site.serving(handler, grace=grace) as server:
        client = site.connect()
        assert is_served(client)
        for _ in range(cancels):
            server.cancel()
        assert was_cancelled(server) and treadle.threads() in ([], [treadle.current()])
        assert client.recv(9) == b"bye" and is_closed(client)
    assert caplog.records == []


def test_a_client_that_does_not_read_cannot_keep_it_from_stopping(site, monkeypatch):
    def handler(connection, address):
        try:
            flooding.set()
            while True:
                connection.sendall(bytes(65536))
        finally:
            connection.sendall(bytes(2**25))

    flooding = treadle.Event()
    monkeypatch.setattr(serving, "CLEAN_UP_TIME", 0.01)
    with site.serving(handler) as server:
        site.connect()
        assert flooding.wait(PATIENCE)
        server.cancel()
        assert was_cancelled(server)


def test_a_file_that_outlives_the_handler_does_not_keep_the_connection_open(site):
    files = []
    with site.serving(lambda connection, address: files.append(connection.makefile())):
        assert is_closed(site.connect())
    files.pop().close()


@tls
def test_tls_is_ended_cleanly_although_the_clients_buffer_is_full(site):
    def handler(connection, address):
        def unwrap():
            del connection.unwrap
            raise ssl.SSLWantWriteError

        connection.unwrap = unwrap  # a record cannot be made to fill the buffer to its last byte

    with site.serving(handler):
        assert site.connect().recv(1) == b""


@plain
def test_a_send_that_fails_lets_go_of_its_buffer(site):
    def handler(connection, address):
        data = bytearray(2**25)
        connection.settimeout(0.005)
        try:
            connection.sendall(data)
        except TimeoutError:
            data.clear()
            sizes.send(len(data))

    sizes = treadle.Channel(1)
    with site.serving(handler):
        site.connect()
        assert sizes.receive(PATIENCE) == 0


@plain
def test_an_exit_with_a_message_is_logged(site, caplog):
    with site.serving(lambda connection, address: sys.exit("no such user")):
        assert is_closed(site.connect())
    assert len(logged(caplog, "exited: no such user")) == 1


@plain
def test_a_connection_whose_thread_never_runs_is_closed(site, monkeypatch, caplog):
    class Unlucky(treadle.Thread):
        def start(self):
            if mishaps:
                mishaps.pop()(self)
            super().start()

    def refuse(thread):
        raise MemoryError("no room")

    mishaps = [refuse, treadle.Thread.cancel]
    monkeypatch.setattr(serving, "Thread", Unlucky)
    with site.serving(echo, limit=1):
        assert is_closed(site.dial()) and is_closed(site.dial()) and is_served(site.dial())
    assert len(logged(caplog, "no room")) == 1


@plain
@pytest.mark.parametrize("end", [treadle.close, lambda listener: listener.shutdown(socket.SHUT_RDWR)])
def test_it_raises_if_the_listener_goes(site, end):
    with site.serving(echo) as server:
        client = site.connect()
        assert is_served(client)
        wait_until(lambda: server.wait_reason == "readable")
        end(site.listener)
        with pytest.raises(OSError) as caught:
            server.join(PATIENCE)
        assert caught.value.errno in (errno.EBADF, errno.EINVAL) and is_closed(client)


def test_a_server_that_is_a_daemon_does_not_hold_up_the_runtimes_end(tmp_path):
    with socket.create_server(str(tmp_path / "s"), family=socket.AF_UNIX) as listener:
        with socket.socket(socket.AF_UNIX) as client:
            client.settimeout(PATIENCE)
            client.connect(listener.getsockname())
            with treadle.Runtime():
                treadle.spawn(treadle.serve, echo, listener, daemon=True)
                assert is_served(client)
            assert is_closed(client)


@pytest.mark.parametrize("patch", [False, *[True] * NATIVE])
def test_it_outlives_running_out_of_descriptors(patch):
    script = """
        import logging, os, resource, socket, sys, treadle
        from contextlib import suppress
        from functools import partial

        if sys.argv[1] == "True":
            treadle.patch()
        complaints, hoard = treadle.Channel(100), []
        logging.getLogger("treadle.serve").addFilter(lambda record: complaints.send(record.getMessage()))
        listener = socket.create_server(("127.0.0.1", 0))
        clients = [socket.create_connection(listener.getsockname()) for _ in range(3)]
        serve = partial(treadle.serve, lambda connection, address: connection.sendall(b"served"), listener)
        with treadle.Runtime():
            resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
            with suppress(OSError):
                while True:
                    hoard.append(os.dup(0))
            server = treadle.spawn(serve)
            print(complaints.receive(20))
            for fd in hoard:
                os.close(fd)
            print({client.recv(9) for client in clients})
            server.cancel()
    """
    assert script_output(script, patch).splitlines() == [
        "Cannot accept a connection: [Errno 24] Too many open files",
        "{b'served'}",
    ]


@plain
def test_bad_arguments_are_refused_at_the_call(site, contexts):
    async def coroutine(connection, address):
        pass

    unbound, closed = site.stack.enter_context(socket.socket()), socket.socket()
    closed.close()
    secured = site.stack.enter_context(contexts[0].wrap_socket(site.listener.dup(), server_side=True))
    bad = {
        "handler": {TypeError: [None, coroutine]},
        "listener": {TypeError: [("127.0.0.1", 0), secured], ValueError: [unbound, closed]},
        "limit": {TypeError: ["1"], ValueError: [0]},
        "ssl_context": {TypeError: [True], ValueError: [contexts[1]]},
        "grace": {TypeError: ["1"], ValueError: [-1, float("nan")]},
    }
    for name, kinds in bad.items():
        for kind, values in kinds.items():
            for value in values:
                with pytest.raises(kind, match=f"^{name} "), treadle.timeout(PATIENCE):
                    treadle.serve(**{"handler": echo, "listener": site.listener, name: value})
