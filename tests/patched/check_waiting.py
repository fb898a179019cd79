"""Sleeping, signals, child processes and `SimpleQueue`."""

import gc
import os
import queue
import signal
import subprocess
import threading
import time
import weakref
from time import sleep as early_sleep

import pytest
import treadle
from parking import cancel, parked
from support import PATIENCE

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
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as child:
        cancel(parked(os.waitpid, child.pid, 0))  # the poller opens its own descriptor at the first wait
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
