"""Tells the user's code from the rest, and finds where in it a thread may be switched."""

import dis
import functools
import inspect
import os
import site
import sys
import sysconfig
from collections.abc import Iterable
from types import CodeType, ModuleType

_CALLS = {"CALL", "CALL_KW", "CALL_FUNCTION_EX", "BEFORE_WITH"}
_SHARED = ("ATTR", "GLOBAL", "DEREF")  # the kinds of variable that another thread may write, besides items
_OWN_PACKAGE = __name__.partition(".")[0]


class UserCode:
    """Any file but those of Python, Treadle and installed packages.

    An installed package counts if it defines `fn` or is named in `include`. With `only`, just that file counts.
    """

    def __init__(self, fn: object = None, include: Iterable[str | ModuleType] = (), only: str | None = None) -> None:
        self._only = only
        self._libraries = _library_folders()  # Now, because it takes a lock and `covers` runs in explored threads.
        self._included = tuple(each if isinstance(each, str) else each.__name__ for each in include)
        while isinstance(fn, functools.partial):
            fn = fn.func
        home = (getattr(inspect.unwrap(fn) if callable(fn) else fn, "__module__", None) or "").partition(".")[0]
        if home and home != _OWN_PACKAGE and home not in sys.stdlib_module_names:
            self._included += (home,)

    def covers(self, code: CodeType, module: str) -> bool:
        """Whether `code`, which runs in the module named `module`, is the user's."""
        filename = code.co_filename
        if self._only is not None:
            return filename == self._only
        if filename == "<string>" and code.co_qualname.startswith("__create_fn__"):
            return False  # Written by `dataclasses`.
        if any(module == name or module.startswith(name + ".") for name in self._included):
            return True
        if (
            module.partition(".")[0] == _OWN_PACKAGE
            or module.startswith("namedtuple_")
            or filename.startswith("<frozen")
        ):
            return False
        return not _real(filename).startswith(self._libraries)


def _real(path: str) -> str:
    return os.path.normcase(os.path.realpath(path))


def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [os.path.dirname(_real(os.__file__)), site.getusersitepackages()]
    folders += [entry for entry in sys.path if os.path.basename(entry) in ("site-packages", "dist-packages")]
    return tuple(os.path.join(_real(folder), "") for folder in folders)


def later_steps(code: CodeType) -> frozenset[int]:
    """The offsets of the calls that follow another on their line, and of the writes to what their line has read.

    A line is a step, so a switch can come before its first call. With these, one can come before every call, and so
    before every synchronisation call, whichever those are; and in the middle of `self.count += 1`.
    """
    lines = _lines(code)
    offsets = set()
    line, calls, failing = None, 0, False
    read: set[tuple[str, object] | None] = set()
    for instruction in dis.get_instructions(code):
        if lines.get(instruction.offset) != line:
            line, calls, failing = lines.get(instruction.offset), 0, False
            read.clear()
        # pytest adds calls that build the message of a failed assertion.
        failing |= instruction.argval == "@pytest_ar"
        if instruction.opname in _CALLS and not failing:
            calls += 1
            if calls > 1:
                offsets.add(instruction.offset)
        elif (variable := _shared_variable(instruction)) and not instruction.opname.startswith("STORE"):
            read.add(variable)
        elif variable in read:
            calls += 1
            offsets.add(instruction.offset)
    return frozenset(offsets)


def _shared_variable(instruction: dis.Instruction) -> tuple[str, object] | None:
    """What the instruction reads or writes, as far as its name tells. All items count as one."""
    verb, _, kind = instruction.opname.partition("_")
    if kind == "SUBSCR" or (instruction.opname, instruction.argrepr) == ("BINARY_OP", "[]"):
        return None if verb == "DELETE" else ("SUBSCR", None)
    return (kind, instruction.argval) if verb in ("LOAD", "STORE") and kind in _SHARED else None


def loops_within_a_line(code: CodeType) -> dict[int, int]:
    """The offsets of the jumps that go back to their own line, and of their targets."""
    lines = _lines(code)
    jumps = (each for each in dis.get_instructions(code) if each.opname == "JUMP_BACKWARD")
    return {jump.offset: jump.argval for jump in jumps if lines.get(jump.offset) == lines.get(jump.argval)}


def _lines(code: CodeType) -> dict[int, int | None]:
    return {offset: line for start, end, line in code.co_lines() for offset in range(start, end, 2)}
