"""What `threading` tells of a green thread is what it tells of an OS thread, so each script runs on both."""

import sys

import pytest
from support import script_output

pytestmark = [pytest.mark.native, pytest.mark.migration]

QUIET = {"PYTHONWARNINGS": "ignore:This process:DeprecationWarning"}
PRELUDE = """
    import _thread, os, sys, threading, treadle
    if sys.argv[1] == "green":
        treadle.patch(threads=True)

    def started(target, **options):
        thread = threading.Thread(target=target, **options)
        thread.start()
        return thread

    def attempt(fn, *args):
        try:
            fn(*args)
        except Exception as error:
            print(type(error).__name__)
"""


def on_both(source):
    green = script_output(PRELUDE + source, "green", env=QUIET, timeout=20)
    assert green == script_output(PRELUDE + source, "os", env=QUIET, timeout=20)
    return green.split()


def test_join_returns_after_thread_locals_are_finalized():
    source = """
    local, finalizing, go = threading.local(), threading.Event(), threading.Event()
    class Connection:
        def __del__(self):
            finalizing.set()
            go.wait()
            print("closed")
    thread = started(lambda: setattr(local, "connection", Connection()))
    finalizing.wait()
    thread.join(0)
    print(thread.is_alive())
    go.set()
    thread.join()
    print("joined")
    """
    assert on_both(source) == ["True", "closed", "joined"]


def test_joins_that_cannot_be_made():
    source = """
    def work():
        attempt(threading.current_thread().join)
        for name in ("_handle", "_os_thread_handle"):
            if handle := getattr(threading.current_thread(), name, None):
                attempt(handle.join, 0)
    started(work).join()
    go = threading.Event()
    for timeout in (1e100, float("nan"), "soon"):
        attempt(started(go.wait, daemon=True).join, timeout)
    """
    assert on_both(source)[-4:] == ["RuntimeError", "OverflowError", "ValueError", "TypeError"]


def test_what_escapes_from_excepthook_is_unraisable():
    source = """
    def fail(arguments):
        raise errors.pop()
    def report(event):
        print(event.exc_type.__name__, event.err_msg.partition(" <")[0], event.object is None)
    errors = [SystemExit(), KeyboardInterrupt()]
    threading.excepthook, sys.unraisablehook = fail, report
    for _ in range(2):
        started(lambda: 1 / 0).join()
    """
    assert on_both(source)[:2] == ["KeyboardInterrupt", "Exception"]


def test_a_thread_with_no_room_for_its_stack_is_left_unstarted():
    source = """
    thread = threading.Thread(target=int)
    threading.stack_size(2**50)
    attempt(thread.start)
    print(thread.is_alive(), threading.active_count(), threading.stack_size() == 2**50)
    """
    assert on_both(source) == ["RuntimeError", "False", "1", "True"]


@pytest.mark.skipif(sys.version_info < (3, 12), reason="3.11 raises no such event")
def test_starting_is_audited():
    source = """
    started(int).join()
    sys.addaudithook(lambda event, args: event.startswith("_thread.") and print(event, args[0].__name__, len(args)))
    started(int).join()
    """
    assert on_both(source)[1:] == ["_bootstrap", "3"]


def test_threadings_own_name_for_starting_a_bare_thread_still_works():
    source = """
    done = threading.Event()
    if sys.version_info >= (3, 13):
        threading._start_joinable_thread(done.set)
    else:
        threading._start_new_thread(done.set, ())
    print(done.wait(10))
    """
    assert on_both(source) == ["True"]


def test_a_thread_keeps_none_of_its_starters_variables_alive():
    source = """
    import contextvars, weakref
    variable, go = contextvars.ContextVar("variable"), threading.Event()
    def start():
        variable.set(value := {1})
        inherits = getattr(sys.flags, "thread_inherit_context", False)
        started(go.wait, **({"context": contextvars.Context()} if inherits else {}))
        return weakref.ref(value)
    print(contextvars.Context().run(start)())
    go.set()
    """
    assert on_both(source) == ["None"]


def test_a_thread_that_its_runtime_ended_is_not_listed():
    source = """
    treadle.runtime.threads.lifecycle.GRACE = 0
    with treadle.Runtime():
        lock = threading.Lock()
        lock.acquire()
        thread = started(lock.acquire, daemon=True)  # which no cancellation ends
    assert treadle.runtime.core.pool.POOL.live == 0  # a carrier that was still starting could crash the exit
    thread.join()
    print(thread.is_alive(), threading.active_count())
    """
    assert script_output(PRELUDE + source, "green").split() == ["False", "1"]


def test_start_returns_if_the_thread_is_cancelled_before_it_runs():
    source = """
    def main():
        thread = threading.Thread(target=print, name="late")
        def cancel():
            next(green for green in treadle.threads() if green.name == "late").cancel()
        with treadle.no_preempt():
            treadle.spawn(cancel, priority=1)
            thread.start()
        thread.join()
        print(thread.is_alive(), thread in threading.enumerate())
    treadle.run(main, carriers=1, quantum=None)
    """
    assert script_output(PRELUDE + source, "green", timeout=20).split() == ["False", "False"]


def test_starting_a_thread_uses_the_chosen_stack_size_and_never_resets_it():
    """Asking `stack_size` resets it, which another thread that was starting just then would see."""
    source = """
    threading.stack_size(2**20)
    def note(frame, event, function):
        if event == "c_call" and function is _thread.stack_size:
            sizes.append("asked")
    def main():
        sys.setprofile(note)
        for _ in range(2):
            started(lambda: sizes.append(treadle.current()._task.stack_size)).join()
    sizes = []
    treadle.run(main, carriers=1)
    print(*sizes, threading.stack_size())
    """
    assert script_output(PRELUDE + source, "green", timeout=20).split() == [str(2**20)] * 3


def test_a_start_reads_the_properties_in_the_order_that_replay_strings_have_recorded():
    source = """
    class Noting(threading.Thread):
        name = property(lambda self: reads.append("name") or "noting")
        daemon = property(lambda self: reads.append("daemon") or False)
    reads = []
    treadle.run(Noting().start)
    print(*reads)
    """
    assert "name daemon daemon" in script_output(PRELUDE + source, "green", timeout=20)


def test_running_threads_are_counted():
    source = """
    go = threading.Event()
    threads = [started(go.wait) for _ in range(3)]
    print(_thread._count())
    go.set()
    for thread in threads:
        thread.join()
    print(_thread._count())
    """
    assert on_both(source) == ["3", "0"]


def test_a_deadlock_among_them_is_still_found():
    source = """
    try:
        treadle.run(lambda: started(threading.Event().wait).join())
    except treadle.Deadlock:
        print("found")
    """
    assert script_output(PRELUDE + source, "green", timeout=10) == "found"
