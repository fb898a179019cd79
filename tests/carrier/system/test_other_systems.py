"""An uncompiled Treadle under imitations of Windows and macOS: see imitation.py."""

import json
import os
import textwrap

import pytest
from support import run_script, script_output

pytestmark = [pytest.mark.greenlet, pytest.mark.thorough]

on_windows = pytest.mark.parametrize("system", ["win32"], indirect=True)

PRELUDE = """
import atexit, errno, os, socket, sys, treadle
from support import PATIENCE, spinners, wait_until, wait_until_blocked

def parked(*call, **options):
    thread = treadle.spawn(*call, daemon=True, **options)
    wait_until_blocked(thread)
    return thread

def socket_pair():
    return [kept(end) for end in socket.socketpair()]

def kept(end):
    atexit.register(end.close)
    return end

def error_of(call, *args):
    try:
        call(*args)
    except Exception as error:
        return error
    raise AssertionError(f"{call} did not fail")
"""


@pytest.fixture(params=["win32", "darwin"])
def system(request, uncompiled, tmp_path):
    """The environment of a script that runs under the imitation, as do its children."""
    (tmp_path / "sitecustomize.py").write_text(f"import imitation\nimitation.imitate({request.param!r})\n")
    return {"PYTHONPATH": os.pathsep.join([str(tmp_path), uncompiled["PYTHONPATH"]]), "TREADLE_ENGINE": ""}


def in_a_thread(system, body, *args):
    """What `body` prints in a green thread. There is one carrier, so a call that blocks it is a hang."""
    main = textwrap.indent(textwrap.dedent(body), "    ")
    return script_output(f"{PRELUDE}\ndef main():{main}\ntreadle.run(main, carriers=1)", *args, env=system)


def command(system, *words, timeout=40):
    return run_script("import sys, treadle.cli; sys.exit(treadle.cli.main())", *words, env=system, timeout=timeout)


@pytest.mark.parametrize("ends", ["objects", "numbers", "non-blocking"])
def test_a_large_write_reaches_a_reader_on_the_same_carrier(system, ends):
    body = """
        near, far = socket.socketpair()
        near.setblocking(sys.argv[1] != "non-blocking")
        if sys.argv[1] == "numbers":
            near, far = near.detach(), far.detach()
        message, received = os.urandom(1 << 20), b""
        sender = parked(treadle.write, near, message)
        while len(received) < len(message):
            received += treadle.read(far, 100_000)
        reader = parked(treadle.read, far, 1)
        print(received == message, sender.join(), treadle.read(near, 0), treadle.write(near, b""))
        treadle.close(near)
        print(reader.join(), treadle.stats().engine)
        treadle.close(far)
    """
    assert in_a_thread(system, body, ends).splitlines() == ["True 1048576 b'' 0", "b'' greenlet"]


def test_a_datagram_goes_whole(system):
    body = """
        near, far = socket.socketpair(type=socket.SOCK_DGRAM)
        with near, far:
            print(treadle.write(near.fileno(), bytes(9000)), len(treadle.read(far, 20_000)))
    """
    assert in_a_thread(system, body) == "9000 9000"


def test_a_default_time_out_leaves_a_socket_blocking(system):
    body = """
        near, far = socket_pair()
        socket.setdefaulttimeout(PATIENCE)
        try:
            print(treadle.write(near.fileno(), b"a"))
        except OSError as error:
            print(error.strerror.split(",")[0])
        import ctypes
        print(ctypes.CDLL(None).fcntl(near.fileno(), 3) & 0o4000, sys.platform)  # F_GETFL and O_NONBLOCK
    """
    assert in_a_thread(system, body) in ("1\n0 darwin", "pass the socket object\n0 win32")


def test_a_reader_of_a_closed_socket_gets_none_of_the_next_one(system):
    body = """
        near, far = socket_pair()
        fd, stale = near.fileno(), parked(treadle.read, near, 10)
        stale.stop()
        new, peer = socket_pair()
        near.close()
        new = kept(socket.socket(fileno=os.dup2(new.detach(), fd)))
        peer.send(b"new")
        stale.resume()
        print(errno.errorcode[error_of(stale.join).errno], treadle.read(new, 10))
    """
    assert in_a_thread(system, body) == "EBADF b'new'"


@pytest.mark.parametrize("system", ["darwin"], indirect=True)
def test_a_file_that_the_selector_refuses_is_polled_at_intervals(system):
    body = """
        import selectors, time
        from treadle.runtime.io.selector_thread import RETRY
        reader, writer = os.pipe()
        register, refusals = selectors.PollSelector.register, []
        def refuse(selector, fd, *rest):
            if fd != reader:
                return register(selector, fd, *rest)
            refusals.append(time.monotonic())
            raise OSError(errno.EINVAL, "as kqueue says of /dev/tty")
        selectors.PollSelector.register = refuse
        waiter = treadle.spawn(treadle.read, reader, 1)
        wait_until(lambda: len(refusals) > 20)
        os.write(writer, b"a")
        print(waiter.join(), refusals[20] - refusals[0] > 5 * RETRY)
    """
    assert in_a_thread(system, body) == "b'a' True"


def test_waits_end_by_readiness_time_cancellation_and_close(system):
    body = """
        near, far = socket.socketpair()
        with far, spinners():
            waiter = parked(treadle.wait_fds, [near, far], [])
            treadle.wait_writable(near)
            near.send(b"a")
            print(waiter.join() == ([far], []), type(error_of(treadle.wait_readable, near, 0.001)).__name__)
            with treadle.fd_lock(near, "r"):
                cancelled = parked(treadle.read, near, 1)
                print(cancelled.wait_reason)
            wait_until(lambda: cancelled.wait_reason == "read")
            cancelled.cancel()
            print(type(error_of(cancelled.join)).__name__)
            waiters = [parked(treadle.wait_readable, near, bound=bound) for bound in (False, True)]
            fd = near.detach()
            treadle.close(fd)
            errors = [error_of(waiter.join) for waiter in waiters] + [error_of(treadle.read, fd, 1)]
        print({errno.errorcode[error.errno] for error in errors}, treadle.stats().preemptions > 0)
    """
    assert in_a_thread(system, body).splitlines() == [
        "True TimeoutError",
        "fd_lock",
        "ThreadCancelled",
        "{'EBADF'} True",
    ]


@on_windows
def test_more_sockets_than_select_takes(system):
    body = """
        pairs = [socket_pair() for _ in range(260)]
        waiter = treadle.spawn(treadle.wait_fds, [end for pair in pairs for end in pair], [])
        wait_until(lambda: waiter.wait_reason == "fds")
        pairs[-1][0].send(b"a")
        print(waiter.join() == ([pairs[-1][1]], []))
    """
    assert in_a_thread(system, body) == "True"


@on_windows
def test_files_work_and_what_cannot_says_so(system, tmp_path):
    body = """
        with open(sys.argv[1], "w+b", buffering=0) as file:
            treadle.wait_writable(file)
            treadle.write(file, b"abc")
            file.seek(0)
            print(treadle.read(file, 10))
        reader, writer = os.pipe()
        print(error_of(treadle.read, reader, 1))
        print(error_of(treadle.write, writer, b"a"))
        treadle.close(writer)
        print(os.read(reader, 1))
        print(error_of(treadle.sigwait, [2]))
    """
    content, read, write, left, sigwait = in_a_thread(system, body, tmp_path / "file").splitlines()
    assert (content, left) == ("b'abc'", "b''")
    assert "only for sockets" in read and "only for sockets" in write
    assert "Windows has no sigwait" in sigwait


@on_windows
def test_a_number_that_names_a_file_and_a_socket_is_refused(system):
    body = """
        near, far = socket_pair()
        os.fstat = lambda fd: os.stat(sys.executable)
        print(error_of(treadle.write, near.fileno(), b"lost"))
        treadle.write(near, b"sent")
        print(far.recv(10))
    """
    refusal, received = in_a_thread(system, body).splitlines()
    assert "both a file and a socket" in refusal
    assert received == "b'sent'"


def test_waitpid(system):
    body = """
        import subprocess
        with subprocess.Popen(["sh", "-c", "read line; exit 7"], stdin=subprocess.PIPE) as child:
            print(type(error_of(treadle.waitpid, child.pid, 0, 0.001)).__name__)
            waiter = parked(treadle.waitpid, child.pid)
            child.stdin.close()
            print(waiter.join() == (child.pid, 7 << 8), type(error_of(treadle.waitpid, child.pid)).__name__)
    """
    assert in_a_thread(system, body).split() == ["TimeoutError", "True", "ChildProcessError"]


@pytest.mark.parametrize("system", ["darwin"], indirect=True)
def test_sigwait_without_sigtimedwait(system):
    script = """
        import os, signal, treadle
        from support import wait_until_blocked
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
        waiter = treadle.spawn(treadle.sigwait, [signal.SIGUSR1])
        wait_until_blocked(waiter)
        os.kill(os.getpid(), signal.SIGUSR1)
        print(waiter.join().name)
    """
    assert script_output(script, env=system) == "SIGUSR1"


def test_the_bridges_and_the_explorer(system):
    script = """
        import asyncio, treadle
        from treadle.stress import explore

        def race():
            count = [0]
            def add():
                seen = count[0]
                count[0] = seen + 1
            for thread in [treadle.spawn(add), treadle.spawn(add)]:
                thread.join()
            assert count == [2]

        def main():
            with treadle.Executor() as executor:
                print(executor.submit(treadle.wait_for_coroutine, asyncio.sleep(0, "bridged")).result())

        treadle.run(main)
        try:
            explore(race)
        except AssertionError:
            print("found")
    """
    assert script_output(script, env=system).split() == ["bridged", "found"]


def test_info_explains_and_run_refuses(system, tmp_path):
    info = command(system, "info")
    assert (info.returncode, info.stderr) == (0, "")
    assert "greenlet: the native engine cannot run here: it needs Linux" in info.stdout
    (tmp_path / "empty.py").touch()
    assert "needs the native engine" in command(system, "run", tmp_path / "empty.py").stderr


@pytest.mark.timeout(300)
@pytest.mark.parametrize("scenarios", [["descriptors"], pytest.param([], marks=pytest.mark.slow)], ids=["one", "all"])
def test_stress(system, scenarios):
    result = command(system, "stress", *scenarios, "--seconds", "0.3", "--json", timeout=280)
    assert result.returncode == 0, result.stdout + result.stderr
    assert {scenario["engine"] for scenario in json.loads(result.stdout)["scenarios"]} == {"greenlet"}


@on_windows
def test_stress_reports_text_that_the_console_cannot_show(system, tmp_path):
    path = tmp_path / "my scenario.py"
    path.write_text("def stress_arrow(load):\n    raise ValueError('\\u2192 caf\\xe9')\n")
    result = command(system | {"PYTHONIOENCODING": "ascii"}, "stress", path)
    assert (result.returncode, result.stderr) == (1, "")
    assert r"failed: ValueError: \u2192 caf\xe9" in result.stdout
    assert f'treadle stress "{path}::arrow"' in result.stdout


@on_windows
def test_an_exercise_is_judged(system, tmp_path):
    folder = tmp_path / "my work"
    assert f'--dir "{folder}"' in command(system, "exercise", "init", folder).stdout
    result = command(system, "exercise", "check", "philosophers", "--dir", folder)
    assert (result.returncode, result.stderr) == (1, "")
    assert "Rule: " in result.stdout
