import errno
import os
import select
import socket
import struct
import threading
import time
from contextlib import ExitStack, suppress
from itertools import pairwise

import pytest
import treadle
from parking import assert_at_rest, cancel, parked, receive_exactly
from support import PATIENCE, be_preempted, spinners, wait_until_blocked
from transfers import MUCH, each_receiver


@each_receiver
def test_receiving_parks_and_a_cancelled_reader_takes_nothing(carriers, pair, socket_timeout, receive):
    near, far = pair
    cancel(parked(receive, near))
    reader = parked(receive, near)
    assert (near.gettimeout(), os.get_blocking(near.fileno())) == (socket_timeout, socket_timeout is None)
    far.sendall(b"hello")
    assert reader.join(PATIENCE) == b"hello"


@each_receiver
def test_a_socket_keeps_its_own_time_out(carriers, receive):
    near, far = socket.socketpair()
    with near, far:
        near.settimeout(0.005)
        with pytest.raises(TimeoutError, match=r"^timed out$"):
            receive(near)


def test_every_way_of_not_waiting_still_does_not_wait(carriers):
    near, far = socket.socketpair()
    with near, far:
        with pytest.raises(BlockingIOError):
            near.recv(1, socket.MSG_DONTWAIT)
        near.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 0, 5000))
        with pytest.raises(BlockingIOError):
            near.recv(1)
        os.set_blocking(far.fileno(), False)
        with pytest.raises(BlockingIOError):
            far.recvfrom(1)
        far.setblocking(False)
        with pytest.raises(BlockingIOError):
            far.recv(1)


@pytest.mark.parametrize("limit", ["SO_RCVTIMEO", "O_NONBLOCK", None])
def test_a_busy_socket_that_goes_quiet_obeys_its_limit(carriers, limit):
    near, far = socket.socketpair()
    with near, far:
        echo = treadle.spawn(lambda: [far.sendall(far.recv(1)) for _ in range(200)])
        for _ in range(200):
            near.sendall(b"a")
            assert near.recv(1) == b"a"
        echo.join(PATIENCE)
        if limit == "SO_RCVTIMEO":
            near.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 0, 20_000))
        os.set_blocking(near.fileno(), limit != "O_NONBLOCK")
        with pytest.raises(BlockingIOError if limit else TimeoutError), treadle.timeout(PATIENCE if limit else 0.05):
            near.recv(1)


def tcp_pair():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return socket.create_connection(listener.getsockname()), listener.accept()[0]


def has_unread(sock):
    return bool(select.select([sock], [], [], 0)[0])


def test_waitall_parks_until_it_has_all(carriers):
    near, far = socket.socketpair()
    with near, far:
        cancel(parked(near.recv, 4, socket.MSG_WAITALL))
        far.sendall(b"ab")
        reader = parked(near.recv, 4, socket.MSG_WAITALL)
        far.sendall(b"cdef")
        assert reader.join(PATIENCE) == b"abcd"


def test_waitall_leaves_a_reset_for_the_next_call(carriers):
    near, far = tcp_pair()
    with near, far:
        reader = parked(near.recv, 4, socket.MSG_WAITALL)
        far.sendall(b"ab")
        far.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        far.close()
        assert reader.join(PATIENCE) == b"ab"
        with pytest.raises(ConnectionResetError):
            near.recv(4)


def test_waitall_stops_at_urgent_data(carriers):
    near, far = tcp_pair()
    with near, far:
        reader = parked(near.recv, 9, socket.MSG_WAITALL)
        far.send(b"ab!", socket.MSG_OOB)
        assert reader.join(PATIENCE) == b"ab"


@each_receiver
def test_a_reader_waits_for_the_low_water_mark(carriers, receive):
    near, far = socket.socketpair()
    with near, far:
        near.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, 4)
        far.sendall(b"he")
        reader = parked(receive, near)
        far.sendall(b"llo")
        assert reader.join(PATIENCE) == b"hello"


def test_waitall_with_trunc_gives_the_length_of_the_datagram(carriers):
    near, far = socket.socketpair(type=socket.SOCK_DGRAM)
    with near, far:
        flags = socket.MSG_WAITALL | socket.MSG_TRUNC
        far.send(b"hello")
        far.send(b"hello")
        assert (near.recv_into(bytearray(3), 0, flags), near.recvmsg_into([bytearray(3)], 0, flags)[0]) == (5, 5)


def test_a_unix_socket_that_is_shut_down_wakes_its_sender(carriers, pair):
    sender = parked(pair[0].sendall, MUCH)
    pair[0].shutdown(socket.SHUT_WR)
    with pytest.raises(BrokenPipeError):
        sender.join(PATIENCE)


def test_a_datagram_socket_that_is_shut_down_wakes_its_reader(carriers):
    near, far = socket.socketpair(type=socket.SOCK_DGRAM)
    with near, far:
        reader = parked(lambda: [near.recv(9), near.recv(9), near.recvfrom(9)[0], os.read(near.fileno(), 9)])
        near.shutdown(socket.SHUT_RD)
        assert reader.join(PATIENCE) == [b""] * 4


def test_the_kernels_limit_on_sending_starts_again_when_there_is_progress(carriers):
    near, far = socket.socketpair()
    with near, far:
        near.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        near.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, struct.pack("ll", 0, 100_000))
        sender, times = treadle.spawn(near.sendall, MUCH[:150_000]), [time.monotonic()]
        while sender.is_alive():
            treadle.sleep(0.01)
            with suppress(BlockingIOError):
                far.recv(1 << 16, socket.MSG_DONTWAIT)
            times.append(time.monotonic())
        assert times[-1] - times[0] > 0.1
        try:
            sender.join()
        except BlockingIOError:
            assert max(later - earlier for earlier, later in pairwise(times)) > 0.04, "the reader was never late"


def test_a_sender_to_a_full_datagram_queue_rests(carriers, socket_timeout):
    with ExitStack() as stack:
        sink = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        sink.bind("")
        count = 1
        while count:  # until a fresh sender is refused, since each may fill its own buffer first
            source, count = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)), 0
            with suppress(BlockingIOError):
                while True:
                    count += source.sendto(b"x", socket.MSG_DONTWAIT, sink.getsockname())
        source.settimeout(socket_timeout)
        cancel(parked(source.sendmsg, [b"never"], [], 0, sink.getsockname()))
        sender = parked(source.sendto, b"last", sink.getsockname())
        assert_at_rest()
        sink.recv(1)
        assert sender.join(PATIENCE) == 4


def test_readers_rest_while_an_error_is_queued(carriers):
    ip_recverr = 11
    with socket.socket(type=socket.SOCK_DGRAM) as near, socket.socket(type=socket.SOCK_DGRAM) as far:
        far.bind(("127.0.0.1", 0))
        far.connect(far.getsockname())  # so it refuses everyone else
        near.setsockopt(socket.IPPROTO_IP, ip_recverr, 1)
        near.sendto(b"x", far.getsockname())
        with pytest.raises(ConnectionRefusedError):
            near.recv(1)
        assert has_unread(near)
        readers = [treadle.spawn(near.recv, 1), treadle.spawn(near.recv, 1), treadle.spawn(os.read, near.fileno(), 1)]
        wait_until_blocked(*readers)
        assert_at_rest()
        far.connect(("127.0.0.1", near.getsockname()[1]))
        for _ in readers:
            far.send(b"y")
        assert [reader.join(PATIENCE) for reader in readers] == [b"y"] * 3


def test_sendall_parks_until_all_is_sent(carriers, pair):
    near, far = pair
    sender = parked(near.sendall, MUCH)
    assert receive_exactly(far, len(MUCH)) == MUCH
    assert sender.join(PATIENCE) is None


@pytest.mark.parametrize("send", [lambda s: s.send(MUCH), lambda s: s.sendmsg(iter([MUCH[:9], MUCH[9:]]))])
def test_a_blocking_send_is_never_short(carriers, send):
    near, far = socket.socketpair()
    with near, far:
        sender = parked(send, near)
        assert receive_exactly(far, len(MUCH)) == MUCH
        assert sender.join(PATIENCE) == len(MUCH)


def test_descriptors_travel_through_sendmsg(carriers, pair):
    near, far = pair
    receiver = parked(socket.recv_fds, near, 9, 1)
    socket.send_fds(far, [b"fd"], [far.fileno()])
    data, (fd,), _, _ = receiver.join(PATIENCE)
    assert data == b"fd"
    assert os.path.sameopenfile(fd, far.fileno())
    os.close(fd)


def test_datagrams(carriers):
    with socket.socket(type=socket.SOCK_DGRAM) as near, socket.socket(type=socket.SOCK_DGRAM) as far:
        near.bind(("127.0.0.1", 0))
        far.bind(("127.0.0.1", 0))
        for message in (b"hello", b""):
            receiver = parked(near.recvfrom, 9)
            assert far.sendto(message, near.getsockname()) == len(message)
            assert receiver.join(PATIENCE) == (message, far.getsockname())


def test_several_threads_accept_on_one_listener(carriers, socket_timeout):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(socket_timeout)
        cancel(parked(listener.accept))
        acceptors = [parked(listener.accept) for _ in range(5)]
        clients = [socket.create_connection(listener.getsockname(), socket_timeout) for _ in acceptors]
        accepted = [acceptor.join(PATIENCE) for acceptor in acceptors]
        assert {address for _, address in accepted} == {client.getsockname() for client in clients}
        assert all(os.get_blocking(client.fileno()) == (socket_timeout is None) for client in clients)
        for sock in clients + [sock for sock, _ in accepted]:
            sock.close()


def test_connect_parks_times_out_and_can_be_cancelled(carriers):
    with socket.create_server(("127.0.0.1", 0), backlog=0) as listener:
        address = listener.getsockname()
        with socket.create_connection(address):  # fills the backlog, so the next ones get no answer
            cancel(parked(socket.create_connection, address))
            with pytest.raises(TimeoutError, match="timed out"):
                socket.create_connection(address, 0.005)
            with socket.socket() as sock:
                sock.settimeout(0.005)
                assert sock.connect_ex(address) == errno.EAGAIN


def test_a_refused_connection(carriers, socket_timeout):
    with socket.socket() as deaf, socket.socket() as sock:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(deaf.getsockname(), socket_timeout)
        assert sock.connect_ex(deaf.getsockname()) == errno.ECONNREFUSED


def test_a_socket_that_was_refused_can_connect_and_then_only_once(carriers):
    with socket.socket() as listener, socket.socket() as sock:
        listener.bind(("127.0.0.1", 0))
        address = listener.getsockname()
        assert [sock.connect_ex(address) for _ in range(2)] == [errno.ECONNREFUSED] * 2
        listener.listen()
        assert [sock.connect_ex(address) for _ in range(2)] == [0, errno.EISCONN]


def test_connecting_again_waits_for_the_attempt_that_is_under_way(carriers):
    with socket.create_server(("127.0.0.1", 0), backlog=0) as listener, socket.socket() as sock:
        address = listener.getsockname()
        with socket.create_connection(address):  # fills the backlog
            cancel(parked(sock.connect, address))
            cancel(parked(sock.connect, address))
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, struct.pack("ll", 0, 2000))
            assert sock.connect_ex(address) == errno.EALREADY


@pytest.mark.parametrize("closer", ["green thread", "OS thread"])
def test_closing_wakes_the_reader_who_sees_nothing_of_the_next_socket(carriers, pair, closer):
    near, _ = pair
    number, reader = near.fileno(), parked(near.recv, 9)
    with treadle.no_preempt():
        if closer == "green thread":
            near.close()
        else:
            thread = threading.Thread(target=near.close)
            thread.start()
            thread.join()
        one, other = socket.socketpair()
        other.sendall(b"new")
    with one, other:
        assert one.fileno() == number
        with pytest.raises(OSError) as caught:
            reader.join(PATIENCE)
        assert caught.value.errno == errno.EBADF
        assert one.recv(9) == b"new"


def test_a_busy_connection_is_still_a_cancellation_point(carriers, pair):
    near, far = pair
    far.sendall(b"ready")
    treadle.current().cancel()
    with pytest.raises(treadle.Cancelled):
        near.recv(9)
    assert near.recv(9) == b"ready"


def test_bad_arguments_get_cpythons_errors(carriers, pair):
    near, _ = pair
    with pytest.raises(ValueError, match="negative buffersize"):
        near.recv(-1)
    with pytest.raises(TypeError, match="bytes-like"):
        near.sendall("text")
    with pytest.raises(ValueError, match="buffer too small"):
        near.recv_into(bytearray(1), 2)
    with pytest.raises(TypeError):
        near.recvfrom()
    assert near.recv(0) == b""


def test_conversations_survive_preemption(carriers):
    def talk(sock, seed):
        with sock:
            for turn in range(30):
                sock.sendall(struct.pack("ii", seed, turn))
                if seed == turn == 15:
                    be_preempted()
                assert receive_exactly(sock, 8) == struct.pack("ii", seed, turn)

    def echo(sock):
        with sock:
            while data := sock.recv(64):
                sock.sendall(data)

    with spinners(1), treadle.Group() as group:
        for seed in range(30):
            near, far = socket.socketpair()
            group.spawn(talk, near, seed)
            group.spawn(echo, far)


def test_os_threads_are_as_before(pair):
    near, far = pair
    far.sendall(b"hello")
    assert near.recv(9) == b"hello"
    near.settimeout(0.005)
    with pytest.raises(TimeoutError):
        near.recv(9)
