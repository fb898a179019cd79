"""`input` on a terminal. There CPython passes `sys.stdin` by and reads in C, where a thread cannot park."""

import builtins
import functools
import os
import sys
import termios
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ...runtime.sched.waiting import is_green
from ...sync import Mutex
from . import _terminal, line_editing
from .diversion import DECLINED, divert_everywhere, original
from .line_editing import STDIN, STDOUT, await_typing

STDERR = 2
LOCAL_MODES = 3  # their place in the list from `tcgetattr`
LONGEST_LINE = 4096  # that a terminal will hold

_input, _read = original(builtins.input), original(os.read)
_editor_of = functools.cache(line_editing.editor_of)

_turn = Mutex()  # CPython's own lock for the terminal is out of reach, so OS threads take this one too
_unfinished = bytearray()  # read by a call that was cancelled before the end of its line


def is_terminal(stream: Any, fd: int) -> bool:
    try:
        is_text = isinstance(stream.encoding, str) and isinstance(stream.errors, str)
        return is_text and stream.fileno() == fd and os.isatty(fd)
    except Exception:
        return False


def flush(stream: Any) -> None:
    with suppress(Exception):
        stream.flush()


@contextmanager
def ignoring_io_errors() -> Iterator[None]:
    """But not what a signal handler raises, which is often a TimeoutError."""
    try:
        yield
    except termios.error:
        pass
    except OSError as error:
        if error.errno is None or isinstance(error, TimeoutError):
            raise


def read_unedited(prompt: bytes) -> bytes:
    """As CPython does without `readline`: the prompt goes to stderr, and an error counts as the end of the file."""
    _terminal.flush()
    with ignoring_io_errors():
        os.write(STDERR, prompt)
    more = b""
    with ignoring_io_errors():
        while not _unfinished.endswith(b"\n"):
            if os.get_blocking(STDIN):
                await_typing()
            gives_lines = termios.tcgetattr(STDIN)[LOCAL_MODES] & termios.ICANON
            earlier, more = more, _read(STDIN, LONGEST_LINE if gives_lines else 1)
            if not earlier and not more:  # after some text, it takes two ends of file
                break
            _unfinished.extend(more)
    line = bytes(_unfinished)
    _unfinished.clear()
    return line


def line_reader() -> Callable[[bytes], bytes] | None:
    """None if only CPython's own loop will do."""
    if _terminal.has_input_hook():
        return None
    readline = sys.modules.get("gnureadline") or sys.modules.get("readline")
    if readline is None:
        return None if _terminal.has_outside_reader() else read_unedited
    editor = _editor_of(readline)
    return None if editor is None else editor.read_line


def converse(read_line: Callable[[bytes], bytes], *prompt: object) -> str:
    stdin, stdout = sys.stdin, sys.stdout
    sys.audit("builtins.input", prompt[0] if prompt else None)
    flush(sys.stderr)
    flush(stdout)
    text = str(*prompt).encode(stdout.encoding, stdout.errors or "strict")
    if b"\0" in text and sys.version_info >= (3, 13):
        raise ValueError("input: prompt string cannot contain null characters")
    if not (line := read_line(text.partition(b"\0")[0])):
        raise EOFError
    answer = line[:-1].removesuffix(b"\r").decode(stdin.encoding, stdin.errors or "strict")
    sys.audit("builtins.input/result", answer)
    return answer


def input_(*prompt: object) -> Any:
    stdin, stdout, stderr = (getattr(sys, name, None) for name in ("stdin", "stdout", "stderr"))
    if len(prompt) > 1 or stderr is None or not is_terminal(stdin, STDIN) or not is_terminal(stdout, STDOUT):
        return DECLINED
    turn = _turn
    if turn._is_owned():
        if is_green():
            raise RuntimeError("can't re-enter readline")
        return DECLINED
    if not turn.acquire(False):
        turn.acquire()
    try:
        read_line = line_reader() if is_green() else None
        return _input(*prompt) if read_line is None else converse(read_line, *prompt)
    finally:
        turn.release()


def forget_parent() -> None:
    global _turn
    _turn = Mutex()
    _unfinished.clear()


def install() -> None:
    divert_everywhere(builtins.input, input_)
    os.register_at_fork(after_in_child=forget_parent)
