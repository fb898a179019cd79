"""`treadle run`: an unchanged program, patched, with its `threading.Thread`s green.

The program itself stays on the real main thread, so signals, `input` and exit work as they do under `python`.
"""

import argparse
import atexit
import os
import pkgutil
import runpy
import signal
import sys
from importlib.machinery import SourceFileLoader
from types import ModuleType, TracebackType

from ..runtime.diagnostics.tracing import trace
from ..runtime.threads import lifecycle
from . import programs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [options] (SCRIPT | -m MODULE) [ARGS ...]"
    parser.add_argument("--trace", metavar="FILE", help="write a trace of the run, as .json or .html")
    parser.add_argument(
        "--os-threads",
        metavar="PATTERN",
        action="append",
        default=[],
        help="give an OS thread to each threading.Thread whose name matches, as in 'audio-*'; may be repeated",
    )
    parser.add_argument("-m", dest="is_module", action="store_true", help="run a module, as `python -m` does")
    parser.add_argument("program", nargs=argparse.REMAINDER, help="the script or module, and its arguments")


def main(args: argparse.Namespace) -> int:
    """Returns the exit code, unless the program exits by itself. Its threads are then waited for at exit."""
    argv = args.program[1:] if args.program[:1] == ["--"] else args.program
    if not argv:
        return _refuse("name a script, or a module with -m")
    if not args.is_module and not os.path.exists(argv[0]):
        return _refuse(f"can't open file {argv[0]!r}: it does not exist")
    if "" in args.os_threads:
        return _refuse("--os-threads needs a pattern for the names of threads, such as 'audio-*'")
    try:
        programs.make_green(args.os_threads)
        if args.trace is not None:
            _trace_until_exit(args.trace)
        lifecycle.prepare_default()
    except (RuntimeError, ValueError, OSError) as error:
        return _refuse(str(error))
    sys.argv = argv
    try:
        (_run_module if args.is_module else _run_path)(argv[0])
    except Exception as error:
        sys.excepthook(type(error), error.with_traceback(_programs_part(error.__traceback__)), error.__traceback__)
        return 1
    return 0


def _trace_until_exit(path: str) -> None:
    tracing = trace(path)
    tracing.__enter__()
    atexit.register(tracing.__exit__, None, None, None)

    def write_and_die(number: int, frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        try:
            tracing.__exit__(None, None, None)
        finally:
            os.kill(os.getpid(), number)

    def restore_in_child() -> None:
        if signal.getsignal(signal.SIGTERM) is write_and_die:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)

    if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:  # that is how a server is stopped
        signal.signal(signal.SIGTERM, write_and_die)
        os.register_at_fork(after_in_child=restore_in_child)


def _refuse(message: str) -> int:
    print(f"treadle run: {message}", file=sys.stderr)
    return 2


def _new_main_module(directory: str | None) -> ModuleType:
    """A `__main__` that stays in place after the program's last line, for the threads that outlive it."""
    if not sys.flags.safe_path:
        del sys.path[0]
        if directory is not None:
            sys.path.insert(0, directory)
    module = sys.modules["__main__"] = ModuleType("__main__")
    module.__dict__["__builtins__"] = sys.modules["builtins"]
    return module


def _run_module(name: str) -> None:
    _new_main_module(os.getcwd())
    runpy._run_module_as_main(name)  # type: ignore[attr-defined]  # what `python -m` itself calls


def _run_path(path: str) -> None:
    absolute = os.path.abspath(path)
    if pkgutil.get_importer(absolute) is not None:  # a directory or a zip file
        _new_main_module(None)
        sys.path.insert(0, absolute)
        runpy._run_module_as_main("__main__", alter_argv=False)  # type: ignore[attr-defined]
        return
    module = _new_main_module(os.path.dirname(os.path.realpath(path)))
    loader = SourceFileLoader("__main__", absolute)
    module.__file__, module.__loader__ = absolute, loader
    exec(compile(loader.get_data(absolute), absolute, "exec", dont_inherit=True), module.__dict__)


def _programs_part(traceback: TracebackType | None) -> TracebackType | None:
    while traceback and traceback.tb_frame.f_globals is globals():
        traceback = traceback.tb_next
    return traceback
