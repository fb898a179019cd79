"""I/O and the process as a whole: children, signals, forks, shutdown, idling and running out of descriptors."""

import os
import signal
import subprocess

import pytest
import treadle
from support import PATIENCE, script_output, wait_until, wait_until_blocked


@pytest.fixture
def child():
    with subprocess.Popen(["sh", "-c", "read line; exit 7"], stdin=subprocess.PIPE) as process:
        yield process
        process.kill()


@pytest.mark.parametrize("options", [0, os.WUNTRACED])
def test_waitpid_can_give_up_and_loses_nothing(carriers, child, options):
    with treadle.Runtime(carriers=carriers):
        assert treadle.waitpid(child.pid, options | os.WNOHANG) == (0, 0)
        with pytest.raises(TimeoutError):
            treadle.spawn(treadle.waitpid, child.pid, options, 0.005).join()
        cancelled, waiter = (treadle.spawn(treadle.waitpid, child.pid, options) for _ in range(2))
        wait_until(lambda: waiter.wait_reason == "waitpid")  # with no descriptor to wait on, it wakes to look again
        cancelled.cancel()
        with pytest.raises(treadle.ThreadCancelled):
            cancelled.join(PATIENCE)
        child.stdin.close()
        pid, status = waiter.join(PATIENCE)
    assert (pid, os.waitstatus_to_exitcode(status)) == (child.pid, 7)
    with pytest.raises(ChildProcessError):
        treadle.waitpid(child.pid)


def test_waitpid_sees_a_child_stop(child):
    with treadle.Runtime():
        waiter = treadle.spawn(treadle.waitpid, child.pid, os.WUNTRACED)
        wait_until_blocked(waiter)
        child.send_signal(signal.SIGSTOP)
        assert os.WIFSTOPPED(waiter.join(PATIENCE)[1])


@pytest.mark.parametrize(
    ("call", "argument", "error"),
    [
        (treadle.waitpid, "1", TypeError),
        (treadle.sigwait, signal.SIGUSR1, TypeError),
        (treadle.sigwait, [], ValueError),
        (treadle.sigwait, [0], ValueError),
        (treadle.sigwait, [signal.SIGKILL], ValueError),
    ],
)
def test_bad_arguments(call, argument, error):
    with pytest.raises(error, match=r"pid|signals"):
        call(argument)


SIGWAIT = """
import os, signal, sys, treadle
from support import *

handled = []
signal.signal(signal.SIGUSR1, lambda *args: handled.append(1))
if sys.argv[1] == "blocked":
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1, signal.SIGUSR2])
    os.kill(os.getpid(), signal.SIGUSR2)
    assert treadle.sigwait([signal.SIGUSR2], 0) is signal.SIGUSR2

def main():
    try:
        treadle.sigwait([signal.SIGUSR1], timeout=0.002)
    except TimeoutError:
        print("timed out")
    waiters = [treadle.spawn(treadle.sigwait, [signal.SIGUSR1, signal.SIGUSR2]) for _ in range(3)]
    for count, number in enumerate([signal.SIGUSR2, signal.SIGUSR1]):
        wait_until(lambda: sum(waiter.wait_reason == "sigwait" for waiter in waiters) == 3 - count)
        os.kill(os.getpid(), number)
        wait_until(lambda: sum(waiter.is_alive() for waiter in waiters) == 2 - count)
    print(*sorted(waiter.join().name for waiter in waiters if not waiter.is_alive()), handled)
    for waiter in waiters:
        waiter.cancel()

treadle.run(main)
signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGUSR1])
signal.raise_signal(signal.SIGUSR1)
print(handled)
"""


@pytest.mark.parametrize("how", ["blocked", pytest.param("not blocked", marks=pytest.mark.native)])
def test_each_signal_goes_to_one_waiter_and_the_handler_comes_back(how):
    assert script_output(SIGWAIT, how).splitlines() == ["timed out", "SIGUSR1 SIGUSR2 []", "[1]"]


def test_a_forked_child_and_its_parent_each_keep_their_own_waits():
    source = """
        import os, sys, warnings, treadle
        from support import *
        warnings.simplefilter("ignore", DeprecationWarning)

        def exchange(reader, writer, **options):
            thread = treadle.spawn(treadle.read, reader, 1, **options)
            wait_until_blocked(thread)
            os.write(writer, b"c")
            assert thread.join(PATIENCE) == b"c"

        def main():
            pipes = [os.pipe(), os.pipe()]
            readers = [treadle.spawn(treadle.read, pipes[bound][0], 1, bound=bound) for bound in (False, True)]
            wait_until_blocked(*readers)
            pid = os.fork()
            if pid == 0:
                for reader, _ in pipes:
                    with treadle.fd_lock(reader, "r", timeout=0):
                        treadle.close(reader)
                with treadle.Runtime():
                    exchange(*os.pipe())
                    exchange(*os.pipe(), bound=True)
                os._exit(0)
            assert treadle.waitpid(pid, timeout=PATIENCE) == (pid, 0)
            for _, writer in pipes:
                os.write(writer, b"p")
            print(*(reader.join(PATIENCE) for reader in readers))

        treadle.run(main)
    """
    assert script_output(source) == "b'p' b'p'"


@pytest.mark.native
def test_a_runtime_leaves_no_descriptor_or_thread_behind():
    source = """
        import os, treadle
        from support import *

        reader, writer = os.pipe()
        before = os.listdir("/proc/self/fd"), os_thread_count()
        for _ in range(5):
            with treadle.Runtime(carriers=2):
                wait_until_blocked(treadle.spawn(treadle.read, reader, 1, daemon=True))
        wait_until(lambda: (os.listdir("/proc/self/fd"), os_thread_count()) == before)
        print("clean")
    """
    assert script_output(source) == "clean"


@pytest.mark.native
def test_nothing_wakes_while_threads_wait_for_io():
    source = """
        import os, re, time, treadle
        from pathlib import Path
        from support import *

        def wake_ups():
            paths = [path for path in Path("/proc/self/task").glob("*/status") if int(path.parent.name) != os.getpid()]
            return sum(int(count) for path in paths for count in re.findall(r"switches:\\s+(\\d+)", path.read_text()))

        def is_quiet():
            before = wake_ups()
            time.sleep(0.1)
            return wake_ups() == before

        reader, writer = os.pipe()
        with treadle.Runtime(carriers=2):
            thread = treadle.spawn(treadle.read, reader, 1)
            wait_until_blocked(thread)
            wait_until(is_quiet)
            os.write(writer, b"a")
            print(thread.join(PATIENCE))
    """
    assert script_output(source) == "b'a'"


def test_waits_work_with_no_descriptor_to_spare():
    source = """
        import os, resource, treadle
        from support import *

        def main():
            reader, writer = os.pipe()
            os.write(writer, b"a")
            treadle.read(reader, 1)
            resource.setrlimit(resource.RLIMIT_NOFILE, (3, 3))
            thread = treadle.spawn(treadle.wait_readable, reader)
            wait_until_blocked(thread)
            os.write(writer, b"a")
            print(thread.join(PATIENCE))

        treadle.run(main)
    """
    assert script_output(source) == "None"
