"""`multiprocessing` loses nothing and does not hang, and under `treadle run` its children are green."""

import subprocess
import sys
import textwrap

import pytest
from support import script_environment, script_output

pytestmark = pytest.mark.migration

QUIET = {"PYTHONWARNINGS": "ignore:This process:DeprecationWarning"}
METHODS = ["fork", "forkserver", "spawn"]
TREADLE_RUN = ["-m", "treadle", "run"]


def quick_if(condition, *values):
    return pytest.param(*values, marks=() if condition else pytest.mark.slow)


def run_program(folder, source, *args, launcher=()):
    """From a file, which a spawned child can import."""
    (folder / "program.py").write_text(textwrap.dedent(source))
    command = [sys.executable, *launcher, "program.py", *args]
    options = {"capture_output": True, "text": True, "timeout": 50, "stdin": subprocess.DEVNULL}
    result = subprocess.run(command, cwd=folder, env=script_environment(QUIET), **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout.split(), result.stderr


LATE_THREADS = """
    import multiprocessing, sys, threading, treadle
    method, caller, patched = sys.argv[1:]
    if patched == "patched":
        treadle.patch(threads=True)

    def late(words, word):
        threading.main_thread().join()
        words.put(word)

    def child(numbers, words):
        threading.Thread(target=late, args=(words, "threading")).start()
        treadle.spawn(late, words, "treadle")
        for number in range(2000):
            numbers.put(number)

    def main():
        threading.current_thread()
        context = multiprocessing.get_context(method)
        numbers, words = context.Queue(), context.SimpleQueue()
        process = context.Process(target=child, args=(numbers, words))
        process.start()
        print([numbers.get(timeout=20) for _ in range(2000)] == list(range(2000)))
        process.join()
        print(process.exitcode, *sorted(words.get() for _ in range(2) if not words.empty()))

    if __name__ == "__main__":
        if caller == "main":
            treadle.spawn(int).join()
            main()
        elif caller == "run":
            treadle.run(main)
        else:
            thread = threading.Thread(target=main)
            thread.start()
            thread.join()
"""


@pytest.mark.parametrize("patched", ["plain", pytest.param("patched", marks=pytest.mark.native)])
@pytest.mark.parametrize(
    ("method", "caller"),
    [quick_if(method == "fork", method, caller) for method in METHODS for caller in ["main", "run", "threading"]],
)
def test_a_child_delivers_everything_and_waits_for_its_threads(tmp_path, method, caller, patched):
    words = ["True", "0", "threading", "treadle"]
    assert run_program(tmp_path, LATE_THREADS, method, caller, patched) == (words, "")


def test_a_child_whose_first_runtime_starts_after_its_target_has_returned():
    source = """
        import multiprocessing, threading, treadle
        def last(before):
            before.join()
            treadle.sleep(0.02)
            print("last", flush=True)
        def late():
            threading.main_thread().join()
            treadle.spawn(last, threading.current_thread())
        multiprocessing.get_context("fork").Process(target=lambda: threading.Thread(target=late).start()).start()
    """
    assert script_output(source, env=QUIET) == "last"


@pytest.mark.native
def test_a_childs_atexit_functions_find_its_daemons_alive():
    source = """
        import multiprocessing.util, threading, treadle
        treadle.patch(threads=True)
        def child():
            go = threading.Event()
            thread = threading.Thread(target=lambda: go.wait() and print("flushed", flush=True), daemon=True)
            thread.start()
            multiprocessing.util.Finalize(None, lambda: (go.set(), thread.join()), exitpriority=0)
        multiprocessing.get_context("fork").Process(target=child).start()
    """
    assert script_output(source, env=QUIET) == "flushed"


@pytest.mark.native
@pytest.mark.parametrize("method", [quick_if(method == "fork", method) for method in METHODS])
def test_queues_pools_and_managers_outlast_the_runtime_that_made_them(tmp_path, method):
    source = """
        import concurrent.futures, multiprocessing, sys, treadle
        treadle.patch(threads=True)

        def make():
            context = multiprocessing.get_context(sys.argv[1])
            manager = context.Manager()
            tools = manager, manager.list(), context.Pool(1), concurrent.futures.ProcessPoolExecutor(1, context)
            tools += (context.Queue(),)
            use(*tools)
            return tools

        def use(manager, shared, pool, executor, items):
            shared.append(1)
            items.put(len(shared))
            print(items.get(timeout=20), pool.apply_async(abs, [-5]).get(20), executor.submit(abs, -6).result(20))

        if __name__ == "__main__":
            tools = treadle.run(make)
            treadle.run(use, *tools)
            use(*tools)
            tools[2].terminate()
    """
    assert run_program(tmp_path, source, method) == ("1 5 6 2 5 6 3 5 6".split(), "")


GENERATIONS = """
    import multiprocessing, subprocess, sys, threading
    def is_green(name=None):
        answers = []
        def look():
            treadle = sys.modules.get("treadle")
            answers.append(treadle is not None and treadle.stats().threads > 0)
        thread = threading.Thread(target=look, name=name)
        thread.start()
        thread.join()
        return answers[0]

    def descend(methods):
        print(is_green(), is_green("audio-1"), flush=True)
        if methods:
            process = multiprocessing.get_context(methods[0]).Process(target=descend, args=(methods[1:],))
            process.start()
            process.join()
        else:
            subprocess.run([sys.executable, "-c", "import sys; print('treadle' in sys.modules)"])

    if __name__ == "__main__":
        descend(sys.argv[1:])
"""


@pytest.mark.native
@pytest.mark.parametrize("methods", ["spawn forkserver", quick_if(False, "forkserver spawn spawn fork forkserver")])
def test_under_treadle_run_every_generation_is_green_and_other_subprocesses_are_plain(tmp_path, methods):
    launcher = [*TREADLE_RUN, "--os-threads", "audio-*"]
    words = ["True", "False"] * (len(methods.split()) + 1) + ["False"]
    assert run_program(tmp_path, GENERATIONS, *methods.split(), launcher=launcher) == (words, "")


@pytest.mark.native
def test_a_child_that_cannot_be_green_says_so_and_runs(tmp_path):
    source = """
        import multiprocessing, os
        if __name__ == "__main__":
            os.environ["TREADLE_ENGINE"] = "greenlet"
            multiprocessing.get_context("spawn").Process(target=print, args=["ran"]).start()
    """
    words, errors = run_program(tmp_path, source, launcher=TREADLE_RUN)
    assert words == ["ran"] and "child process will be OS threads: patching the standard library needs" in errors


@pytest.mark.skipif(sys.version_info < (3, 11, 6), reason="its tracker deadlocks on this, on OS threads too")
@pytest.mark.parametrize("outer", ["tracker.register(second, 'shared_memory')", "tracker.ensure_running()"])
def test_a_finalizer_can_call_the_resource_tracker_inside_another_call(outer):
    """If the inner message were lost, the tracker would complain of a leak as the program ends."""
    source = f"""
        import os, sys, treadle
        from multiprocessing import resource_tracker as tracker
        first, second = (f"/treadle-test-{{os.getpid()}}-{{n}}" for n in range(2))

        def finalize_inside(frame, event, function):
            if event == "c_call" and function is os.write and tracker._resource_tracker._lock._is_owned():
                sys.setprofile(None)
                tracker.unregister(first, "shared_memory")
                print("nested")

        def main():
            tracker.register(first, "shared_memory")
            sys.setprofile(finalize_inside)
            {outer}
            if "register" in {outer!r}:
                tracker.unregister(second, "shared_memory")

        treadle.run(main)
    """
    assert script_output(source) == "nested"
