"""The order of things at the interpreter's exit is the same on green threads as on OS threads."""

import sys

import pytest
from servers import compile_c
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

# Once ANNOUNCE_TO names a descriptor, an OS thread's start writes to that and then takes a long time.
SLOW_START = """
    #define _GNU_SOURCE
    #include <dlfcn.h>
    #include <stdlib.h>
    #include <unistd.h>
    int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*main)(void *), void *argument) {
        __typeof__(pthread_create) *create = dlsym(RTLD_NEXT, "pthread_create");
        if (getenv("ANNOUNCE_TO") && write(atoi(getenv("ANNOUNCE_TO")), "!", 1)) usleep(100000);
        return create(thread, attributes, main, argument);
    }
"""


def output(source, kind, **env):
    return script_output(PRELUDE + source, kind, env=QUIET | env, timeout=20).split()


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


@NO_THREADS_AT_EXIT
@pytest.mark.parametrize("running", [False, True], ids=["no runtime yet", "a runtime"])
def test_the_last_os_thread_can_end_while_a_green_one_starts_another(tmp_path, running):
    compile_c(SLOW_START, tmp_path / "slow.so", "-ldl")
    source = f"""
    def second():
        os.putenv("ANNOUNCE_TO", str(writer))
        start(lambda: print("third"))
    def first():
        threading.main_thread().join()
        treadle.spawn(second)
        os.read(reader, 1)
    reader, writer = os.pipe()
    if {running}:
        treadle.spawn(int).join()
    start(first)
    """
    assert output(source, "os", LD_PRELOAD=str(tmp_path / "slow.so")) == ["third"]


@NO_THREADS_AT_EXIT
def test_a_runtime_that_starts_during_the_exit_is_waited_for_before_any_atexit_function():
    source = """
    def second(before):
        before.join()
        print("early" if atexit_ran.wait(0.1) else "waited")
    def first():
        threading.main_thread().join()
        treadle.spawn(second, threading.current_thread())
        atexit.register(atexit_ran.set)
    atexit_ran = threading.Event()
    start(first)
    """
    assert output(source, "os") == ["waited"]


@NO_THREADS_AT_EXIT
def test_a_runtime_that_starts_during_the_exit_adds_no_thread_to_threadings_list():
    source = """
    def late():
        threading.main_thread().join()
        treadle.spawn(treadle.sleep, 0.1).join()
        print(threading.active_count())
    start(late)
    """
    assert output(source, "os") == ["2"]


@NO_THREADS_AT_EXIT
@pytest.mark.parametrize("engine", [pytest.param("native", marks=pytest.mark.native), "greenlet"])
def test_a_deadlock_in_a_runtime_that_starts_during_the_exit_is_reported_once(engine):
    source = "    start(lambda: threading.main_thread().join() or treadle.spawn(treadle.Event().wait))"
    result = run_script(PRELUDE + source, "os", timeout=20, env={"TREADLE_ENGINE": engine})
    assert (result.returncode, result.stderr.count("every thread is blocked")) == (0, 1), result.stderr


@pytest.mark.parametrize("kind", KINDS)
def test_a_subclasss_join_is_not_called(kind):
    source = """
    class Worker(threading.Thread):
        def run(self):
            threading.main_thread().join()
            print("stopped" if stop.wait(0.1) else "finished")
        def join(self):
            stop.set()
            super().join()
    stop = threading.Event()
    Worker().start()
    start(threading.main_thread().join)
    """
    assert output(source, kind) == ["finished"]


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


@pytest.mark.parametrize(
    ("kind", "late"),
    [
        ("os", False),
        ("spawned", False),
        pytest.param("patched", False, marks=pytest.mark.native),
        pytest.param("os", True, marks=NO_THREADS_AT_EXIT),
    ],
)
def test_one_ctrl_c_ends_the_wait_for_threads(kind, late):
    source = f"""
    import signal
    def once(*_):
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        raise KeyboardInterrupt
    def interrupt():
        threading.main_thread().join()
        if {late}:
            treadle.spawn(int).join()
        while True:  # a signal that comes just before a wait does not end it
            threading.Event().wait(0.01)
            os.kill(os.getpid(), signal.SIGINT)
    signal.signal(signal.SIGINT, once)
    atexit.register(print, "atexit")
    if not {late}:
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
