import concurrent.futures
import contextvars
import socket
import socketserver
import sys
import threading

import pytest
import treadle
from parking import cancel, parked
from support import PATIENCE, os_thread_count, spin_until

pytestmark = pytest.mark.timeout(0)  # its timer would be a green thread; test_patch.py limits the whole file


@pytest.fixture(scope="module", autouse=True)
def green_threads():
    treadle.patch(threads=True)


def started(target, *args, **options):
    thread = threading.Thread(target=target, args=args, **options)
    thread.start()
    return thread


def test_threads_are_green_and_keep_threadings_books(carriers):
    go, seen = threading.Event(), {}

    def work():
        seen[threading.current_thread()] = threading.get_ident()
        go.wait()

    threads = [started(work) for _ in range(300)]
    assert os_thread_count() < 100
    assert all(thread.is_alive() for thread in threads)
    threads[0].join(0.002)
    cancel(parked(threads[0].join))
    assert threads[0].is_alive()
    assert set(threads) <= set(threading.enumerate())
    go.set()
    for thread in threads:
        thread.join(PATIENCE)
    assert not any(thread.is_alive() for thread in threads)
    assert not set(threads) & set(threading.enumerate())
    assert seen == {thread: thread.ident for thread in threads}


def test_they_are_preempted(carriers):
    arrived = []

    def spin():
        arrived.append(True)
        spin_until(lambda: len(arrived) == 5)

    for thread in [started(spin) for _ in range(5)]:
        thread.join(PATIENCE)
    assert len(arrived) == 5
    assert treadle.stats().preemptions > 0


def test_errors_go_to_threadings_excepthook_and_cancellation_does_not(carriers, monkeypatch):
    reports = []
    monkeypatch.setattr(threading, "excepthook", reports.append)
    failed = started(lambda: 1 / 0)
    failed.join(PATIENCE)
    started(lambda: (treadle.current().cancel(), treadle.checkpoint())).join(PATIENCE)
    assert [(report.exc_type, report.thread) for report in reports] == [(ZeroDivisionError, failed)]


def test_they_start_with_an_os_threads_context_and_cannot_start_twice(carriers):
    variable, seen = contextvars.ContextVar("variable", default="unset"), []
    variable.set("set")
    thread = started(lambda: seen.append(variable.get()))
    thread.join(PATIENCE)
    assert seen == ["set" if getattr(sys.flags, "thread_inherit_context", False) else "unset"]  # as on 3.14t
    with pytest.raises(RuntimeError, match="once"):
        thread.start()


def test_the_standard_pool_timer_and_server(carriers):
    class Shout(socketserver.StreamRequestHandler):
        def handle(self):
            self.wfile.write(self.rfile.readline().upper())

    def ask(word):
        with socket.create_connection(server.server_address) as sock:
            sock.sendall(word + b"\n")
            return sock.recv(9)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Shout) as server:
        started(server.serve_forever, 0.005)
        with concurrent.futures.ThreadPoolExecutor(3) as pool:
            assert list(pool.map(ask, [b"a", b"b", b"c"])) == [b"A\n", b"B\n", b"C\n"]
        timer = threading.Timer(0.001, server.shutdown)
        timer.start()
        timer.join(PATIENCE)
        assert not timer.is_alive()


def test_a_bound_thread_still_gets_an_os_thread(carriers):
    def native_id():
        return threading.get_native_id(), threading.get_native_id() in carrier_ids

    carrier_ids = {threading.get_native_id()}
    assert not treadle.spawn(native_id, bound=True).join(PATIENCE)[1]


def test_with_no_runtime_the_default_one_starts():
    daemons = []
    started(lambda: daemons.append(treadle.current().daemon), daemon=True).join(PATIENCE)
    assert daemons == [True]
    assert treadle.stats().switches > 0
