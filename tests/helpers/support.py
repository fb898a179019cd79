"""What the tests share. Scripts given to `run_script` can import it too."""

import os
import shutil
import subprocess
import sys
import textwrap
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import treadle

ROOT = Path(__file__).parents[2]
SUBPACKAGES = ("carrier", "runtime", "sync", "compat", "stress", "exercises")  # of `treadle`, whose own folder is api
NATIVE = os.environ.get("TREADLE_ENGINE") != "greenlet"
FREE_THREADED = "t" in getattr(sys, "abiflags", "")
GREENLET_ENABLES_GIL = sys.version_info[:2] == (3, 13) and FREE_THREADED
COPIES_BYTECODE = sys.version_info >= (3, 14) and FREE_THREADED  # for each OS thread
PATIENCE = 20.0  # How long to wait for something that must happen. Only a failing test waits this long.


def copy_project(folder):
    """Copy what a build needs, and nothing that one has made."""
    for name in ("api", *SUBPACKAGES):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("*.so", "__pycache__"))
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)


def script_environment(env=None):
    """This process's environment, with `env` laid over it and this module importable."""
    merged = {**os.environ, **(env or {})}
    merged["PYTHONPATH"] = os.pathsep.join(filter(None, [str(Path(__file__).parent), merged.get("PYTHONPATH")]))
    return merged


def script_command(source, *args):
    return [sys.executable, "-c", textwrap.dedent(source), *map(str, args)]


def run_script(source, *args, timeout=40, env=None):
    """Run `source`, dedented, in a new interpreter, and return the `CompletedProcess`, with text output."""
    try:
        return subprocess.run(
            script_command(source, *args),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=timeout,
            env=script_environment(env),
        )
    except subprocess.TimeoutExpired as hang:
        output = b"".join(filter(None, [hang.stdout, hang.stderr])).decode(errors="replace")
        raise AssertionError(f"the script was still running after {timeout} s:\n{output}") from None


def script_output(source, *args, **options):
    """Like `run_script`, but insist on exit code 0 and an empty stderr, and return stdout, stripped."""
    result = run_script(source, *args, **options)
    assert (result.returncode, result.stderr) == (0, ""), f"exit {result.returncode}\n{result.stdout}\n{result.stderr}"
    return result.stdout.strip()


def wait_until(predicate, timeout=PATIENCE):
    """Let other threads run until `predicate()` is true. Works in green threads and in OS threads."""
    deadline = time.monotonic() + timeout
    while not predicate():
        assert time.monotonic() < deadline, f"{predicate} was still false after {timeout} s"
        treadle.sleep(0.0005)


def wait_until_blocked(*threads, timeout=PATIENCE):
    """Wait until each of `threads` is asleep in some wait. Fails at once if one ends instead."""

    def all_blocked():
        states = [thread.state for thread in threads]
        assert treadle.State.ZOMBIE not in states, f"a thread ended instead of blocking: {threads}"
        return all(state is treadle.State.SLEEPING for state in states)

    wait_until(all_blocked, timeout)


def spin_until(predicate, timeout=PATIENCE):
    """Compute until `predicate()` is true, without ever giving up the carrier."""
    deadline = time.monotonic() + timeout
    while not predicate():
        assert time.monotonic() < deadline, f"{predicate} was still false after {timeout} s"


def spin_for(seconds):
    """Compute for `seconds`, without ever giving up the carrier."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        pass


@contextmanager
def spinners(count=1):
    """Keep `count` green threads computing for the length of the block."""
    done = False

    def spin():
        while not done:
            pass

    threads = [treadle.spawn(spin) for _ in range(count)]
    try:
        yield threads
    finally:
        done = True
        for thread in threads:
            thread.join(PATIENCE)


def until_preempted(times=1):
    """Yield, at least `times` times, until the calling green thread has itself been preempted that often.

    `stats().preemptions` counts every thread's. Here a witness must see the caller in the ready queue, so the loop's
    body must not wait or yield, and spinners must keep the other carriers busy.
    """

    def witness(seen):
        if caller.state is treadle.State.RUNNABLE:
            seen.append(True)
        elif not seen:
            treadle.spawn(witness, seen)  # A new thread can start on the caller's carrier, on either engine.

    caller, deadline = treadle.current(), time.monotonic() + PATIENCE
    for _ in range(times):
        seen = []
        treadle.spawn(witness, seen)
        try:
            yield
            while not seen:
                assert time.monotonic() < deadline, f"{caller} was not preempted {times} times in {PATIENCE} s"
                yield
        finally:
            seen.append(False)


def be_preempted():
    """Compute, beside spinners of its own, until the calling green thread has been preempted."""
    with spinners(treadle.stats().carriers):
        for _ in until_preempted():
            pass


def migrate():
    """Move the calling green thread to another carrier, and assert that it moved. Returns the two native ids.

    A second thread blocks the caller's carrier in a system call, so only another carrier, or a spare, can resume it.
    """
    import ctypes  # here, since some tests ask what Treadle imports

    libc, before = ctypes.CDLL(None), treadle.stats().migrations
    origin = threading.get_native_id()
    deadline = time.monotonic() + PATIENCE
    reader, writer = os.pipe()
    squatters = []

    def squat():
        if threading.get_native_id() == origin:
            libc.read(reader, ctypes.create_string_buffer(1), 1)  # `patch` would park os.read

    try:
        while (destination := threading.get_native_id()) == origin:
            assert time.monotonic() < deadline, "the thread never left its carrier"
            squatters.append(treadle.Thread(squat, priority=treadle.current().priority))
            squatters[-1].start()
            treadle.yield_now()
    finally:
        os.close(writer)
        for squatter in squatters:
            squatter.join(PATIENCE)
        os.close(reader)
    assert treadle.stats().migrations > before, "the thread moved, but no migration was counted"
    return origin, destination


def os_thread_count():
    return len(os.listdir("/proc/self/task"))
