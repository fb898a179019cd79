"""`treadle run` must be hard to tell from `python`, so most of these run both and compare."""

import json
import signal
import subprocess
import sys
import textwrap

import pytest
from servers import running
from support import PATIENCE, script_environment

pytestmark = pytest.mark.native

TREADLE_RUN = [sys.executable, "-m", "treadle", "run"]


def outcome(command, directory, env=None):
    options = {"capture_output": True, "text": True, "timeout": 40, "env": script_environment(env)}
    result = subprocess.run(command, cwd=directory, input="typed\n", **options)
    return result.returncode, result.stdout, result.stderr


def same_as_python(directory, source, *argv, path="program.py"):
    (directory / path).parent.mkdir(exist_ok=True)
    (directory / path).write_text(textwrap.dedent(source))
    ours = outcome([*TREADLE_RUN, *(argv or [path])], directory)
    assert ours == outcome([sys.executable, *(argv or [path])], directory)
    return ours


@pytest.mark.parametrize(
    ("path", "argv"),
    [("bin/program.py", ["bin/program.py"]), ("program.py", ["-m", "program"]), ("app/__main__.py", ["app"])],
)
def test_the_program_sees_what_it_would_under_python(tmp_path, path, argv):
    source = """
        import os, sys, threading
        print(__name__, os.path.abspath(__file__), sys.argv, os.path.abspath(sys.path[0]), input())
        print(sys.modules["__main__"].__dict__ is globals(), threading.current_thread() is threading.main_thread())
        sys.exit(3)
    """
    assert same_as_python(tmp_path, source, *argv, "-m", "--help", "--", "x", path=path)[0] == 3


@pytest.mark.parametrize("source", ["def f():\n    1 / 0\nf()", "def (", "raise SystemExit('message')"])
def test_failures_read_the_same(tmp_path, source):
    assert same_as_python(tmp_path, source)[0] == 1


def test_the_order_of_things_at_exit(tmp_path):
    source = """
        import atexit, concurrent.futures, queue, threading, time
        def late():
            threading.main_thread().join()
            time.sleep(0.01)
            print("thread", __name__)
        def daemon():
            while True:
                try:
                    answers.put(questions.get())
                except BaseException:
                    print("a daemon never hears of the exit")
        def spin():
            while True:
                pass
        questions, answers = queue.Queue(), queue.Queue()
        threading.Thread(target=late).start()
        threading.Thread(target=daemon, daemon=True).start()
        threading.Thread(target=spin, daemon=True).start()
        idle_pool = concurrent.futures.ThreadPoolExecutor()
        idle_pool.submit(print, "pool").result()
        atexit.register(lambda: questions.put("atexit") or print(answers.get()))
    """
    assert same_as_python(tmp_path, source) == (0, "pool\nthread __main__\natexit\n", "")


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_multiprocessing(tmp_path, method):
    source = f"""
        import multiprocessing, threading, warnings
        warnings.simplefilter("ignore", DeprecationWarning)
        def square(n):
            squares = []
            thread = threading.Thread(target=lambda: squares.append(n * n))
            thread.start()
            thread.join()
            return squares[0]
        if __name__ == "__main__":
            with multiprocessing.get_context("{method}").Pool(2) as pool:
                print(pool.map(square, range(4)))
    """
    assert same_as_python(tmp_path, source) == (0, "[0, 1, 4, 9]\n", "")


def test_until_its_first_thread_the_program_is_alone_and_threads_inherit_what_it_set(tmp_path):
    source = """
        import ctypes, os, support, threading
        support.wait_until(lambda: support.os_thread_count() == 1)
        os.waitpid(os.fork() or os._exit(0), 0)  # with no warning of other threads
        prctl, usual = ctypes.CDLL(None).prctl, os.nice(0)
        os.nice(1)
        prctl(38, 1, 0, 0, 0)  # no new privileges
        threading.Thread(target=lambda: print(os.nice(0) - usual, prctl(39, 0, 0, 0, 0))).start()
    """
    assert same_as_python(tmp_path, source) == (0, "1 1\n", "")


@pytest.mark.parametrize("variable", ["TREADLE_QUANTUM", "TREADLE_MAX_CARRIERS"])
def test_the_environment_sets_the_runtime(tmp_path, variable):
    source = """if True:
        import threading, treadle.runtime.threads.lifecycle as lifecycle
        threading.Thread(target=int).start()
        print(lifecycle.current_runtime().quantum == 3, lifecycle.current_runtime().max_carriers == 3)
    """
    (tmp_path / "program.py").write_text(source)
    expected = "True False\n" if variable == "TREADLE_QUANTUM" else "False True\n"
    assert outcome([*TREADLE_RUN, "program.py"], tmp_path, {variable: "3"}) == (0, expected, "")


def test_the_number_of_carriers_is_known_before_the_first_thread(tmp_path):
    (tmp_path / "program.py").write_text("import treadle; print(treadle.stats().carriers)")
    assert outcome([*TREADLE_RUN, "program.py"], tmp_path, {"TREADLE_CARRIERS": "3"}) == (0, "3\n", "")


def test_threads_are_green(tmp_path):
    source = """
        import threading, time, support
        threads = [threading.Thread(target=time.sleep, args=(3600,), daemon=True) for _ in range(1000)]
        for thread in threads:
            thread.start()
        print(threading.active_count(), support.os_thread_count() < 100)
    """
    (tmp_path / "program.py").write_text(textwrap.dedent(source))
    assert outcome([*TREADLE_RUN, "program.py"], tmp_path) == (0, "1001 True\n", "")


def test_ctrl_c_reaches_the_main_thread(tmp_path):
    source = """
        import threading, time
        thread = threading.Thread(target=time.sleep, args=(3600,), daemon=True)
        thread.start()
        print("ready", flush=True)
        thread.join()
    """
    (tmp_path / "program.py").write_text(textwrap.dedent(source))
    with running([*TREADLE_RUN, "program.py"], cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"ready\n"
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=PATIENCE)[1].endswith(b"KeyboardInterrupt\n")
        assert process.returncode == -signal.SIGINT


@pytest.mark.parametrize(
    ("argv", "env", "code", "message"),
    [
        ([], None, 2, "name a script"),
        (["--os-threads", "", "-m", "this"], None, 2, "--os-threads needs a pattern"),
        (["missing.py"], None, 2, "can't open file 'missing.py'"),
        (["-m", "missing"], None, 1, "No module named missing"),
        (["-m", "this"], {"TREADLE_ENGINE": "greenlet"}, 2, "native engine"),
        (["-m", "this"], {"TREADLE_ENGINE": "steam"}, 2, "TREADLE_ENGINE must be one of"),
        (["-m", "this"], {"TREADLE_CARRIERS": "many"}, 2, "TREADLE_CARRIERS must be a whole number"),
    ],
)
def test_bad_usage(tmp_path, argv, env, code, message):
    returncode, stdout, stderr = outcome([*TREADLE_RUN, *argv], tmp_path, env)
    assert (returncode, stdout) == (code, "")
    assert message in stderr
    assert "Traceback" not in stderr


def test_sigterm_writes_the_trace_and_still_ends_the_program(tmp_path):
    source = """
        import os, signal, threading
        threading.Thread(target=threading.Event().wait, name="server").start()
        print(os.path.exists("t.json"), flush=True)
        os.kill(os.getpid(), signal.SIGTERM)
    """
    (tmp_path / "program.py").write_text(textwrap.dedent(source))
    assert outcome([*TREADLE_RUN, "--trace", "t.json", "program.py"], tmp_path) == (-signal.SIGTERM, "False\n", "")
    assert "server" in str(json.loads((tmp_path / "t.json").read_text())["traceEvents"])


def test_pytest_with_warnings_as_errors(tmp_path):
    """pytest warns if the package of a plugin was imported before it. An editable install hides that package."""
    (tmp_path / "pytest.ini").write_text("[pytest]\nfilterwarnings = error\n")
    (tmp_path / "conftest.py").write_text("import pytest\npytest.register_assert_rewrite('treadle')\n")
    (tmp_path / "test_it.py").write_text("def test_it(): pass\n")
    returncode, stdout, stderr = outcome([*TREADLE_RUN, "-m", "pytest", "-q"], tmp_path)
    assert returncode == 0, stdout + stderr
