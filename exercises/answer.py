"""Reads a student's file, and runs it with only the primitives that its exercise allows."""

import builtins
import codecs
import io
import linecache
import sys
import tokenize
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

from ..runtime.threads.thread import current
from .catalog import Exercise

MODULE = "treadle_answer"

# UTF-32 comes first, because one of its marks begins with one of UTF-16's.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8-sig",
}
# Packages that offer some way to make a thread wait. The explorer could not see into most of them.
_GUARDED = {"treadle", "threading", "_thread", "queue", "_queue", "time", "asyncio", "multiprocessing", "concurrent"}
_GUARDED |= {"select", "selectors", "socket", "signal", "ctypes", "greenlet", "gevent"}
# Asking who is running is not synchronisation. These answer for the green thread on either engine.
_IDENTITY = {"current": current, "current_thread": current, "get_ident": lambda: id(current())}


class BadAnswer(BaseException):
    """The file cannot be judged. It is no `Exception`, so that the student's own `except` does not hide it."""

    def __init__(self, problem: str, line: int | None = None) -> None:
        super().__init__(problem)
        self.problem = problem
        self.line = line


class Answer:
    def __init__(self, exercise: Exercise, path: Path) -> None:
        self.exercise = exercise
        self.filename = str(path)
        source = _read(path)
        # Tables then quote what was judged, however the file is encoded and whatever happens to it meanwhile.
        linecache.cache[self.filename] = (len(source), None, io.StringIO(source).readlines(), self.filename)
        try:
            self._code = compile(source, self.filename, "exec", dont_inherit=True)
        except SyntaxError as error:
            raise BadAnswer(f"{type(error).__name__}: {error.msg}", error.lineno) from None
        self._builtins = {**vars(builtins), "__import__": self._import}

    def load(self) -> Any:
        """Run the file afresh, so that no state outlives a schedule, and return the class that it defines."""
        module = sys.modules[MODULE] = ModuleType(MODULE)
        vars(module).update(__builtins__=self._builtins, __file__=self.filename)
        exec(self._code, vars(module))
        name, methods = self.exercise.defines, self.exercise.methods
        if not callable(getattr(module, name, None)):
            raise BadAnswer(f"The file must define the class {name}, with the methods {', '.join(methods)}.")
        return getattr(module, name)

    def _import(self, name: str, *args: Any, **options: Any) -> object:
        module = builtins.__import__(name, *args, **options)
        return _Guarded(module, self) if name.partition(".")[0] in _GUARDED else module

    def stand_in(self, name: str) -> type:
        """Takes the place of what is not allowed. It can be imported, or named in an annotation, but not used."""
        named_at = self._current_line()

        def refuse(*args: object, **options: object) -> NoReturn:
            allowed = " and ".join(f"treadle.{each}" for each in self.exercise.allowed)
            problem = f"{name} is not allowed in this exercise. Use only {allowed}, and plain data such as lists."
            raise BadAnswer(problem, self._current_line() or named_at)

        def look_up(cls: type, attribute: str) -> NoReturn:
            if attribute.startswith("_"):
                raise AttributeError(attribute)
            refuse()

        behaviour = {"__call__": refuse, "__getattr__": look_up, "__getitem__": lambda cls, item: cls}
        refusing: type = type("NotAllowed", (type,), behaviour)(name, (), {})
        return refusing

    def _current_line(self) -> int | None:
        frame: Any = sys._getframe()
        while frame and frame.f_code.co_filename != self.filename:
            frame = frame.f_back
        return frame.f_lineno if frame else None


class _Guarded:
    """A module as the student sees it."""

    def __init__(self, module: ModuleType, answer: Answer) -> None:
        self.__module = module
        self.__answer = answer

    def __getattr__(self, name: str) -> object:
        module, answer = self.__module, self.__answer
        if name == "__all__" and not hasattr(module, name):
            return [each for each in vars(module) if not each.startswith("_")]
        value = getattr(module, name)
        package = module.__name__.partition(".")[0]
        if isinstance(value, ModuleType):
            return _Guarded(value, answer)
        if name in _IDENTITY:
            return _IDENTITY[name]
        harmless = not callable(value) or (isinstance(value, type) and issubclass(value, BaseException))
        allowed = name in answer.exercise.allowed if package == "treadle" else package == "time" and name != "sleep"
        return value if harmless or allowed else answer.stand_in(f"{module.__name__}.{name}")


def _read(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise BadAnswer(f"The file cannot be read: {error.strerror}.") from None
    source = _decode(data).replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    if "\0" in source:
        line = source.count("\n", 0, source.index("\0")) + 1
        raise BadAnswer("The file has a null byte, so it is not plain text. Save it as UTF-8.", line)
    return source


def _decode(data: bytes) -> str:
    encoding = next((name for marks, name in _MARKS.items() if data.startswith(marks)), None)
    try:
        if encoding is None:
            head = data.decode("ascii", errors="ignore").encode()
            encoding = tokenize.detect_encoding(io.BytesIO(head).readline)[0]
        return data.decode(encoding)
    except (SyntaxError, LookupError) as error:
        raise BadAnswer(f"The encoding that the file declares is no good ({error}). Save it as UTF-8.", 1) from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        problem = f"The byte {error.object[error.start]:#04x} is not {error.encoding.upper()}. Save the file as UTF-8."
        raise BadAnswer(problem, line) from None
