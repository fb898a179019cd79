"""An extension whose headers show that it keeps nothing for an OS thread does not hold a thread to its carrier."""

import ctypes
import importlib
import os
import subprocess
import sys

import pytest
import treadle
from servers import compile_c
from support import PATIENCE, be_preempted, migrate, os_thread_count, script_output, wait_until_blocked

pytestmark = [pytest.mark.native, pytest.mark.migration]

CALLER = """
#include <Python.h>
#include <dlfcn.h>
#include <pthread.h>

DECLARATIONS

static PyObject *call(PyObject *module, PyObject *function) {
    BEFORE;
    PyObject *result = PyObject_CallNoArgs(function);
    AFTER;
    __asm__ volatile(""); /* not a tail call */
    return result;
}

static PyMethodDef methods[] = {{"call", call, METH_O, NULL}, {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "caller", NULL, -1, methods};

PyMODINIT_FUNC PyInit_caller(void) {
    PyObject *module = PyModule_Create(&definition);
#ifdef Py_GIL_DISABLED
    PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED);
#endif
    return module;
}
"""
HELPER = "static __thread int depth; void enter(void) { depth++; } void leave(void) { depth--; }"

# What each kind declares, and does before and after it calls Python.
KINDS = {
    "plain": ("", "volatile double angle = 1", "angle = cos(angle)"),  # it does not link libm, as mypyc's do not
    "saved": (
        "static PyThreadState *volatile saved;",
        "saved = PyThreadState_Get()",
        "PyEval_SaveThread(); PyEval_RestoreThread(saved); Py_XSETREF(result, PyObject_CallNoArgs(function))",
    ),
    "tls": ('static __thread volatile int depth __attribute__((tls_model("initial-exec")));', "depth++", "depth--"),
    "mutex": ("static pthread_mutex_t lock;", "pthread_mutex_lock(&lock)", "pthread_mutex_unlock(&lock)"),
    "tss": ("static Py_tss_t key = Py_tss_NEEDS_INIT;", "PyThread_tss_create(&key)", ""),
    "dlsym": ("", 'dlsym(RTLD_DEFAULT, "enter")', ""),
    "gilstate": ("", "PyGILState_STATE state = PyGILState_Ensure()", "PyGILState_Release(state)"),
    "linked": ("void enter(void), leave(void);", "enter()", "leave()"),
    "global": ("void enter(void), leave(void);", "enter()", "leave()"),  # its library is loaded by someone else
}


def build_caller(folder, kind):
    source = CALLER
    for name, text in zip(("DECLARATIONS", "BEFORE", "AFTER"), KINDS[kind], strict=True):
        source = source.replace(name, text)
    compile_c(HELPER, folder / "helper.so")
    compile_c(source, folder / "caller.so", *[folder / "helper.so"] * (kind == "linked"))


def libraries_that_hold(folder, kind, imported):
    build_caller(folder, kind)
    source = """
        import ctypes, sys, support, treadle
        folder, kind, imported = sys.argv[1:]
        sys.path.insert(0, folder)
        if kind == "global":
            ctypes.CDLL(f"{folder}/helper.so", ctypes.RTLD_GLOBAL)
        if imported == "before":
            import caller

        def main():
            import caller
            gate = treadle.Semaphore(0)
            thread = treadle.spawn(caller.call, gate.acquire)
            support.wait_until_blocked(thread)
            print(*treadle.stats().held_by)
            gate.release()
            if kind == "plain":
                caller.call(support.migrate)

        treadle.run(main, carriers=1)
    """
    return script_output(source, folder, kind, imported)


@pytest.mark.parametrize("imported", ["before", "after"])
def test_a_plain_extension_moves_whenever_it_was_imported(tmp_path, imported):
    assert libraries_that_hold(tmp_path, "plain", imported) == ""


@pytest.mark.parametrize("kind", ["tls", "mutex", "tss", "dlsym", "linked", "global"])
def test_one_that_may_keep_something_holds_its_carrier_and_is_named(tmp_path, kind):
    assert libraries_that_hold(tmp_path, kind, "after") == "caller"


def test_a_plain_extension_holds_its_carrier_while_it_counts_on_the_thread_state(tmp_path):
    assert libraries_that_hold(tmp_path, "gilstate", "after") == "python"


def test_a_thread_state_that_an_extension_kept_off_the_stack_still_serves_after_a_move(tmp_path):
    build_caller(tmp_path, "saved")
    source = """
        import os, sys, threading, treadle
        sys.path.insert(0, sys.argv[1])
        import caller

        def callback():
            print(sys._getframe().f_back.f_code.co_name)
            while threading.get_native_id() == origin:
                treadle.spawn(squat)
                treadle.yield_now()

        def squat():
            if threading.get_native_id() == origin:
                os.read(reader, 1)

        def main():
            global origin
            with treadle.no_preempt():
                origin = threading.get_native_id()
                caller.call(callback)
            os.close(writer)

        reader, writer = os.pipe()
        treadle.run(main, carriers=1)
    """
    assert script_output(source, tmp_path).split() == ["main", "main"]


# Real tools. Each gives a module with the functions of LAYERS.

LAYERS = """
import sys
from typing import Callable, Iterator

def steps(pause: Callable[[], object], number: int) -> Iterator[int]:
    for step in range(3):
        try:
            raise ValueError(number + step)
        except ValueError:
            pause()
            error = sys.exc_info()[1]
            assert error is not None
            yield error.args[0]

def total(pause: Callable[[], object], number: int) -> int:
    try:
        raise KeyError(number)
    except KeyError:
        found = sum(steps(pause, number))
        pause()
        error = sys.exc_info()[1]
        assert error is not None and error.args == (number,)
        return found
"""


def compiled_by(tool, folder, monkeypatch):
    pytest.importorskip(tool.partition(".")[0], reason="run `make libraries`")
    name = f"layers_{tool.partition('.')[0].lower()}"
    (folder / f"{name}.py").write_text(LAYERS)
    options = ["-i"] * tool.startswith("Cython")
    subprocess.run([sys.executable, "-m", tool, *options, f"{name}.py"], cwd=folder, check=True, capture_output=True)
    (folder / f"{name}.py").unlink()
    monkeypatch.syspath_prepend(folder)
    return importlib.import_module(name).total


def wrapped_by_wrapt():
    wrapt = pytest.importorskip("wrapt", reason="run `make libraries`")
    assert wrapt.FunctionWrapper.__module__ != "wrapt.wrappers" and "wrapt._wrappers" in sys.modules
    layers = {}
    exec(LAYERS, layers)
    return wrapt.decorator(lambda wrapped, _, args, kwargs: wrapped(*args, **kwargs))(layers["total"])


@pytest.mark.slow
@pytest.mark.timeout(180)
@pytest.mark.skipif("t" in sys.abiflags, reason="importing these would enable the GIL")
@pytest.mark.parametrize("tool", ["wrapt", "Cython.Build.Cythonize", "mypyc"])
def test_threads_wait_move_and_are_preempted_under_a_real_tool_s_frames(tool, tmp_path, monkeypatch):
    total = wrapped_by_wrapt() if tool == "wrapt" else compiled_by(tool, tmp_path, monkeypatch)

    def crowd():
        gate, before = treadle.Event(), os_thread_count()
        threads = [treadle.spawn(total, gate.wait, number) for number in range(500)]
        wait_until_blocked(*threads)
        assert (treadle.stats().held, os_thread_count() - before < 10) == (0, True)
        gate.set()
        return [thread.join(PATIENCE) for thread in threads]

    def several(pause):
        return [thread.join() for thread in [treadle.spawn(total, pause, number) for number in range(4)]]

    assert treadle.run(crowd, carriers=1) == [3 * number + 3 for number in range(500)]
    assert treadle.run(several, migrate, carriers=3) == [3, 6, 9, 12]
    assert treadle.run(several, be_preempted, carriers=1) == [3, 6, 9, 12]


LENDER = """
cdef extern from "pthread.h":
    unsigned long pthread_self()

def steps(pause):
    yield pause(), pthread_self()
"""


@pytest.mark.slow
@pytest.mark.timeout(180)
@pytest.mark.skipif("t" in sys.abiflags, reason="importing these would enable the GIL")
def test_a_cython_module_does_not_run_on_the_generator_type_of_one_that_must_stay(tmp_path):
    (tmp_path / "lender.pyx").write_text(LENDER)
    (tmp_path / "borrower.pyx").write_text("def steps(pause):\n    yield pause()\n")
    command = [sys.executable, "-m", "Cython.Build.Cythonize", "-i", "lender.pyx", "borrower.pyx"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    source = """
        import sys, support, treadle
        sys.path.insert(0, sys.argv[1])
        treadle.patch()
        import lender, borrower

        def main():
            gate = treadle.Event()
            threads = [treadle.spawn(next, module.steps(gate.wait)) for module in (lender, borrower, borrower)]
            support.wait_until_blocked(*threads)
            print(treadle.stats().held_by)
            gate.set()

        treadle.run(main, carriers=1)
    """
    assert script_output(source, tmp_path) == "{'lender': 1}"


def test_a_pinned_thread_is_not_named_after_an_extension_that_it_has_left():
    def leave_then_pin():
        ctypes.CFUNCTYPE(None)(lambda: treadle.sleep(0.001))()
        os.sched_setaffinity(0, os.sched_getaffinity(0))
        pinned.set()
        gate.wait()

    pinned, gate = treadle.Event(), treadle.Event()
    with treadle.Runtime(carriers=1):
        thread = treadle.spawn(leave_then_pin)
        pinned.wait(PATIENCE)
        wait_until_blocked(thread)
        held_by = treadle.stats().held_by
        gate.set()
    assert held_by == {"pinned": 1}


def test_an_extension_is_named_when_the_working_directory_has_gone(tmp_path):
    source = """
        import ctypes, os, sys, support, treadle
        os.chdir(sys.argv[1])
        os.rmdir(sys.argv[1])
        sys.path.append("")
        with treadle.Runtime(carriers=1):
            gate = treadle.Event()
            support.wait_until_blocked(treadle.spawn(ctypes.CFUNCTYPE(None)(gate.wait)))
            try:
                print(*treadle.stats().held_by)
            finally:
                gate.set()
    """
    (tmp_path / "gone").mkdir()
    assert script_output(source, tmp_path / "gone") == "_ctypes"
