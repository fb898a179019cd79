"""The order of things at the interpreter's exit is the same on green threads as on OS threads."""

import sys

import pytest
from support import run_script, script_output

pytestmark = pytest.mark.migration

QUIET = {"PYTHONWARNINGS": "ignore:This process:DeprecationWarning"}

# `start(fn, daemon)` starts a thread of the kind that the first argument names.
PRELUDE = """
    import atexit, os, queue, sys, threading, treadle

    kind = sys.argv[1]
    if kind == "patched":
        treadle.patch(threads=True)

    def start(fn, daemon=False):
        if kind == "spawned":
            return treadle.spawn(fn, daemon=daemon)
        thread = threading.Thread(target=fn, daemon=daemon)
        thread.start()
        return thread
"""
KINDS = ["os", "spawned", pytest.param("patched", marks=pytest.mark.native)]
NO_THREADS_AT_EXIT = pytest.mark.skipif(sys.version_info[:2] == (3, 12), reason="3.12 starts no OS thread at exit")


def output(source, kind):
    return script_output(PRELUDE + source, kind, env=QUIET, timeout=20).split()


@pytest.mark.parametrize("kind", KINDS)
def test_daemons_outlive_every_atexit_function(kind):
    source = """
    questions, answers = queue.Queue(), queue.Queue()
    def echo():
        while True:
            answers.put(questions.get())
    def ask(word):
        questions.put(word)
        print(answers.get(timeout=5))
    atexit.register(ask, "early")
    start(echo, daemon=True)
    atexit.register(ask, "dropped")
    atexit._run_exitfuncs()  # as some programs do by hand
    atexit.register(ask, "cleared")
    atexit._clear()
    atexit.register(ask, "late")
    """
    assert output(source, kind) == ["dropped", "early", "late"]


@pytest.mark.parametrize("kind", KINDS)
def test_an_atexit_function_from_before_the_runtime_can_join_a_daemon(kind):
    source = """
    go = threading.Event()
    atexit.register(lambda: (go.set(), thread.join()))
    thread = start(lambda: go.wait() and print("flushed"), daemon=True)
    """
    assert output(source, kind) == ["flushed"]


@pytest.mark.native
def test_threadings_daemons_hear_nothing_and_serve_those_that_are_cancelled():
    source = """
    from support import wait_until_blocked
    questions, answers = queue.Queue(), queue.Queue()
    def echo():
        try:
            while True:
                answers.put(questions.get())
        finally:
            print("unwound")
    def linger():
        try:
            treadle.Event().wait()
        finally:
            questions.put("cancelled")
            print(answers.get())
    start(echo, daemon=True)
    wait_until_blocked(treadle.spawn(linger, daemon=True))
    """
    assert output(source, "patched") == ["cancelled"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_thread_can_wait_for_the_main_thread(kind):
    source = """
    atexit.register(print, "atexit")
    start(lambda: threading.main_thread().join() or print("thread"))
    """
    assert output(source, kind) == ["thread", "atexit"]


def test_executors_work_until_treadles_threads_have_ended():
    source = """
    def late():
        threading.main_thread().join()
        print(pool.submit(str, "worked").result())
    start(late)
    from concurrent.futures import ThreadPoolExecutor
    pool = ThreadPoolExecutor(1)
    pool.submit(int).result()
    """
    assert output(source, "spawned") == ["worked"]


@pytest.mark.parametrize("running", [False, True], ids=["no runtime yet", "a runtime"])
@pytest.mark.parametrize("kind", [pytest.param("os", marks=NO_THREADS_AT_EXIT), KINDS[2]])
def test_threads_of_either_kind_that_start_each_other_are_all_waited_for(kind, running):
    source = f"""
    def relay(laps, before):
        before.join()
        if not laps:
            print("last")
        elif laps % 2:
            treadle.spawn(relay, laps - 1, threading.current_thread())
        else:
            threading.Thread(target=relay, args=(laps - 1, treadle.current())).start()
    atexit.register(print, "atexit")
    if {running}:
        treadle.spawn(int).join()
    start(lambda: relay(5, threading.main_thread()))
    """
    assert output(source, kind) == ["last", "atexit"]


@pytest.mark.skipif(sys.version_info < (3, 15), reason="earlier ones do not wait for it")
@pytest.mark.parametrize("kind", KINDS)
def test_a_thread_that_atexit_starts_is_waited_for(kind):
    source = """
    start(int).join()
    atexit.register(start, lambda: threading.Event().wait(0.05) or print("waited"))
    """
    assert output(source, kind) == ["waited"]


@pytest.mark.skipif(sys.version_info < (3, 12), reason="3.11 waits for ever for the OS thread to start")
@pytest.mark.parametrize("kind", KINDS)
def test_no_thread_starts_once_the_interpreter_is_being_taken_apart(kind):
    source = """
    import gc
    class Last:
        def __del__(self, write=os.write):
            try:
                start(int)
            except RuntimeError as error:
                write(1, str(error).encode())
    start(int).join()
    gc.set_threshold(0)  # so the cycle is left for the collection that comes before the modules are cleared
    last = Last()
    last.cycle = last
    del last
    """
    assert " ".join(output(source, kind)) == "can't create new thread at interpreter shutdown"


def test_the_runtime_ends_even_if_the_program_does_away_with_the_wait_for_threads():
    source = """
    from support import wait_until_blocked
    def linger():
        try:
            treadle.Event().wait()
        finally:
            print("cancelled")
    atexit.register(print, "atexit")
    wait_until_blocked(start(linger))
    threading._shutdown = lambda: None
    """
    assert output(source, "spawned") == ["atexit", "cancelled"]


@pytest.mark.parametrize("kind", KINDS)
def test_one_ctrl_c_ends_the_wait_for_threads(kind):
    source = """
    import signal
    def once(*_):
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        raise KeyboardInterrupt
    def interrupt():
        threading.main_thread().join()
        while True:  # a signal that comes just before a wait does not end it
            threading.Event().wait(0.01)
            os.kill(os.getpid(), signal.SIGINT)
    signal.signal(signal.SIGINT, once)
    atexit.register(print, "atexit")
    treadle.spawn(int).join()
    start(interrupt)
    """
    result = run_script(PRELUDE + source, kind, timeout=20)
    assert result.stdout == "atexit\n" and "KeyboardInterrupt" in result.stderr


@pytest.mark.parametrize("kind", KINDS)
def test_a_forked_child_waits_for_its_threads_when_the_forker_ends(kind):
    source = """
    def fork():
        forker = threading.current_thread()
        if pid := os.fork():
            return print(os.waitpid(pid, 0)[1])
        print(threading.main_thread() is forker, forker.is_alive(), flush=True)
        def outlive():
            if kind != "os":  # 3.13 never learns that an OS thread has ended there
                forker.join()
            print("outlived", flush=True)
        threading.Thread(target=outlive).start()
    start(fork).join()
    """
    assert output(source, kind) == ["True", "True", "outlived", "0"]
