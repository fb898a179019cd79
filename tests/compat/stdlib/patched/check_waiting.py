"""Sleeping, time-outs, signals, child processes and `SimpleQueue`."""

import gc
import os
import queue
import select
import signal
import socket
import ssl
import struct
import subprocess
import threading
import time
import weakref
from contextlib import ExitStack
from functools import partial
from time import sleep as early_sleep

import pytest
import treadle
from io_support import outcomes_after_a_stall
from parking import cancel, parked
from support import PATIENCE, wait_until_blocked

EARLY_QUEUE = queue.SimpleQueue()
EARLY_GET = EARLY_QUEUE.get


def test_sleep_parks_under_a_name_imported_earlier(carriers):
    assert early_sleep is time.sleep
    sleeper = parked(early_sleep, 3600)
    assert sleeper.wait_reason == "sleep"
    cancel(sleeper)
    start = time.monotonic()
    assert time.sleep(0.01) is None
    assert time.monotonic() - start >= 0.01


@pytest.mark.parametrize(
    ("seconds", "error"), [(-1, ValueError), (float("nan"), ValueError), ("1", TypeError), (1e300, OverflowError)]
)
def test_sleep_refuses_what_it_always_did(carriers, seconds, error):
    with pytest.raises(error):
        time.sleep(seconds)


def with_time_out(receive):
    def wait(sock, seconds):
        sock.settimeout(seconds)
        return receive(sock)

    return wait


def with_kernel_limit(receive):
    def wait(sock, seconds):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 0, int(seconds * 1e6)))
        try:
            return receive(sock)
        except BlockingIOError:
            return "ran out"

    return wait


def in_a_block(receive):
    def wait(sock, seconds):
        with treadle.timeout(seconds):
            return receive(sock)

    return wait


def by_poll(sock, seconds):
    poll = select.poll()
    poll.register(sock, select.POLLIN)
    return bool(poll.poll(seconds * 1000)) and sock.recv(1)


def test_data_that_came_in_time_beats_every_kind_of_time_out():
    receives = [lambda sock: sock.recv(1), lambda sock: sock.recvfrom(1)[0], lambda s: s.recv(1, socket.MSG_WAITALL)]
    kinds = [limit(receive) for limit in (with_time_out, with_kernel_limit, in_a_block) for receive in receives]
    kinds += [limit(lambda sock: os.read(sock.fileno(), 1)) for limit in (with_kernel_limit, in_a_block)]
    kinds += [by_poll, lambda sock, seconds: any(select.select([sock], [], [], seconds)) and sock.recv(1)]
    with ExitStack() as stack, treadle.Runtime(carriers=1):
        pairs = [[stack.enter_context(end) for end in socket.socketpair()] for _ in kinds * 30]  # more than a harvest
        waits = [partial(kind, near) for kind, (near, _) in zip(kinds * 30, pairs, strict=True)]
        assert outcomes_after_a_stall(waits, lambda: [far.send(b"x") for _, far in pairs]) <= {b"x"}


def test_data_that_came_in_time_beats_a_time_out_round_treadles_own_read_of_a_terminal():
    with ExitStack() as stack, treadle.Runtime(carriers=1):
        master, terminal = [stack.enter_context(open(fd, "r+b", 0)) for fd in os.openpty()]
        wait = partial(in_a_block(lambda file: treadle.read(file, 9)), terminal)
        assert outcomes_after_a_stall([wait], lambda: master.write(b"x\n")) <= {b"x\n"}


def test_a_time_out_that_a_signal_handler_raises_comes_out_of_the_call(carriers, pipe, tmp_path):
    def ring(number, frame):
        raise TimeoutError("alarm")

    def interrupt(thread):
        wait_until_blocked(thread)
        os.kill(os.getpid(), signal.SIGUSR1)

    def unread_socket():
        near, far = map(stack.enter_context, socket.socketpair())
        far.send(b"x")
        return near

    much = bytes(2_000_000)
    (tmp_path / "file").write_bytes(much)
    with ExitStack() as stack:
        stack.callback(signal.signal, signal.SIGUSR1, signal.signal(signal.SIGUSR1, ring))
        file = stack.enter_context(open(tmp_path / "file", "rb"))
        _, terminal = [stack.enter_context(open(fd, "rb", 0)) for fd in os.openpty()]
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=0))
        stack.enter_context(socket.create_connection(listener.getsockname()))  # fills the backlog
        near, _ = map(stack.enter_context, socket.socketpair())
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        tls = context.wrap_socket(near, server_hostname="localhost", do_handshake_on_connect=False)
        for call in [
            terminal.readline,
            partial(os.write, pipe[1], much),
            partial(unread_socket().send, much),
            partial(unread_socket().sendmsg, [much]),
            partial(unread_socket().recv, 9, socket.MSG_WAITALL),
            partial(os.sendfile, unread_socket().fileno(), file.fileno(), 0, len(much)),
            partial(stack.enter_context(socket.socket()).connect_ex, listener.getsockname()),
            stack.enter_context(tls).do_handshake,
        ]:
            with pytest.raises(TimeoutError, match="alarm"), treadle.no_preempt():
                treadle.spawn(interrupt, treadle.current())
                call()


def test_sigwait_can_be_cancelled(carriers):
    cancel(parked(signal.sigwait, [signal.SIGUSR1]))


WAITS = {
    "wait": lambda pid: os.wait()[1],
    "waitpid": lambda pid: os.waitpid(pid, 0)[1],
    "waitpid for any": lambda pid: os.waitpid(-1, 0)[1],
    "wait3": lambda pid: os.wait3(0)[1],
    "wait4": lambda pid: os.wait4(pid, options=0)[1],
    "waitid": lambda pid: os.waitid(os.P_PID, pid, os.WEXITED).si_status << 8,
}


@pytest.mark.parametrize("wait", WAITS.values(), ids=WAITS)
def test_the_wait_family_parks(carriers, wait):
    with subprocess.Popen(["sh", "-c", "read line; exit 7"], stdin=subprocess.PIPE) as child:
        cancel(parked(wait, child.pid))
        waiter = parked(wait, child.pid)
        child.stdin.close()
        assert os.waitstatus_to_exitcode(waiter.join(PATIENCE)) == 7
        with pytest.raises(ChildProcessError):
            wait(child.pid)


def test_waitpid_sees_a_child_stop(carriers):
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as child:
        waiter = parked(os.waitpid, child.pid, os.WUNTRACED)
        child.send_signal(signal.SIGSTOP)
        assert os.WIFSTOPPED(waiter.join(PATIENCE)[1])
        child.kill()


def test_many_threads_run_children(carriers):
    def through_cat(data):
        return subprocess.run(["cat"], input=data, capture_output=True, check=True).stdout

    inputs = [bytes([n]) * 200_000 for n in range(10)]
    assert [thread.join(PATIENCE) for thread in [treadle.spawn(through_cat, data) for data in inputs]] == inputs


@pytest.mark.parametrize("already_pending", [False, True])
def test_a_cancelled_subprocess_run_leaves_no_child_and_no_descriptor(carriers, already_pending):
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        cancel(parked(child.stdout.read))  # the poller opens its own descriptor at the first wait
    before = set(os.listdir("/proc/self/fd"))
    with pytest.raises(TimeoutError), treadle.timeout(0 if already_pending else 0.02):
        subprocess.run(["sleep", "30"], capture_output=True)
    with pytest.raises(ChildProcessError):
        os.waitpid(-1, os.WNOHANG)
    assert set(os.listdir("/proc/self/fd")) == before


def test_a_simple_queue_made_earlier_parks_and_is_woken_from_an_os_thread(carriers):
    cancel(parked(EARLY_GET))
    getter = parked(EARLY_GET)
    thread = threading.Thread(target=EARLY_QUEUE.put_nowait, args=(NotImplemented,))
    thread.start()
    assert getter.join(PATIENCE) is NotImplemented
    thread.join()
    with pytest.raises(queue.Empty):
        EARLY_GET(timeout=0.002)
    with pytest.raises(ValueError):
        EARLY_GET(timeout=-1)


def test_a_cancelled_getter_does_not_swallow_the_wake_up(carriers):
    items, got = queue.SimpleQueue(), treadle.Channel(2)
    first, second = (parked(lambda: got.send(items.get())) for _ in range(2))
    with treadle.no_preempt():
        first.cancel()
        items.put("only")
    assert got.receive(PATIENCE) == "only"
    assert second.join(PATIENCE) is None
    cancel(first)


def test_no_item_is_lost_among_many_getters(carriers):
    items = queue.SimpleQueue()
    getters = [treadle.spawn(lambda: list(iter(items.get, None))) for _ in range(20)]
    for item in [*range(3000), *[None] * len(getters)]:
        items.put(item)
        if item and item % 7 == 0:
            treadle.yield_now()
    assert sorted(item for getter in getters for item in getter.join(PATIENCE)) == list(range(3000))


def test_a_simple_queue_that_was_waited_on_is_freed(carriers):
    items = queue.SimpleQueue()
    with pytest.raises(queue.Empty):
        items.get(timeout=0.001)
    reference = weakref.ref(items)
    del items
    gc.collect()
    assert reference() is None
