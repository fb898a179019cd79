"""Reading a line from the terminal through the `readline` module's editor, and parking between keys."""

import os
import termios
from contextlib import suppress
from typing import Any

from ...carrier.system import syscalls
from ...carrier.system.directions import READ
from ...runtime.errors import Cancelled
from ...runtime.io.waits import wait_readable
from . import _terminal

STDIN, STDOUT = 0, 1


def await_typing() -> None:
    """A cancellation point only if it must wait, so that a line that has arrived is read to its end."""
    if not syscalls.is_ready(STDIN, READ):
        wait_readable(STDIN)


class Editor:
    """One thread uses it at a time."""

    def __init__(self, readline: Any, auto_history: memoryview) -> None:
        self._readline = readline
        self._auto_history = auto_history
        self._can_redraw = "libedit" not in readline.__doc__  # its `redisplay` types a Ctrl-R
        self._size: object = None
        self._unfinished = ""  # typed at a prompt that was cancelled. The terminal too would keep it for the next.

    def read_line(self, prompt: bytes) -> bytes:
        modes = None
        with suppress(termios.error):
            modes = termios.tcgetattr(STDIN)
        suggestion = ""
        try:
            _terminal.begin(prompt, self._is_resized())
            if not (suggestion := self._readline.get_line_buffer()) and self._unfinished:
                self._readline.insert_text(self._unfinished)
                self._readline.redisplay()
            self._unfinished = ""
            line = self._edit()
        except BaseException as error:
            keeps = isinstance(error, Cancelled) and self._can_redraw and not suggestion  # Ctrl-C drops the line
            self._unfinished = self._readline.get_line_buffer() if keeps else ""
            _terminal.give_up()
            if modes is not None:
                with suppress(termios.error):
                    termios.tcsetattr(STDIN, termios.TCSANOW, modes)  # libedit does not
            raise
        self._remember(line[:-1])
        return line

    def _edit(self) -> bytes:
        while True:
            await_typing()
            if (line := _terminal.read_key(self._is_resized())) is not None:
                return line

    def _is_resized(self) -> bool:
        """The module's handler for SIGWINCH tells only the module."""
        former = self._size
        with suppress(OSError):
            self._size = os.get_terminal_size(STDOUT)
        return self._size != former

    def _remember(self, line: bytes) -> None:
        if line and self._auto_history[0]:
            text, length = _terminal.decode(line), self._readline.get_current_history_length()
            if not length or self._readline.get_history_item(length) != text:
                self._readline.add_history(text)


def editor_of(readline: Any) -> Editor | None:
    """None if the library's functions are hidden."""
    auto_history = find_auto_history(readline) if _terminal.find_editor() else None
    return None if auto_history is None else Editor(readline, auto_history)


def find_auto_history(readline: Any) -> memoryview | None:
    """`set_auto_history` has no getter, and may have been called before `patch`.

    Its flag is the one byte of the module's variables that changes with every call.
    """
    variables = _terminal.variables()
    before = bytes(variables)
    places: Any = range(len(before))
    for setting in (True, False) * 3:
        readline.set_auto_history(setting)
        places = [place for place in places if variables[place] == setting]
    readline.set_auto_history(not places or before[places[0]])
    return variables[places[0] :][:1] if len(places) == 1 else None
