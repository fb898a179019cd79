"""What the commands need to know about the user's terminal and shell."""

from __future__ import annotations

import io
import os
import shlex
import shutil
import subprocess
import sys
import textwrap
from typing import TextIO

from ..carrier.system.windows import WINDOWS

WIDTH = 80


def takes_escapes(stream: TextIO) -> bool:
    """Windows' old console prints them as they are. Its other terminals announce themselves."""
    return stream.isatty() and (not WINDOWS or any(map(os.environ.get, ("WT_SESSION", "TERM_PROGRAM", "TERM"))))


def print_any_text() -> None:
    """Reports quote the user's text, which the encoding of standard output may not cover."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)


def command_line(*words: str) -> str:
    """The words, quoted for this system's shell."""
    return subprocess.list2cmdline(words) if WINDOWS else shlex.join(words)


def columns() -> int:
    """The room on a line that is rewritten in place, which must never wrap."""
    return min(shutil.get_terminal_size().columns, WIDTH) - 1


def wrap(text: str, first: str = "", rest: str = "  ") -> str:
    """The text in lines that fit. `first` begins each of its own lines, and `rest` each line that continues one."""
    lines = []
    was_wrapped = False
    for line in text.expandtabs().splitlines():
        if was_wrapped and "^" in line and not line.strip(" ~^"):
            continue  # a traceback's marks would stand under the wrong words
        was_wrapped = len(first + line) > WIDTH
        unindented = line.lstrip()
        indent = " " * min(len(line) - len(unindented), WIDTH // 2)
        if not was_wrapped:
            lines.append((first + line).rstrip())
            continue
        wrapper = textwrap.TextWrapper(WIDTH, first + indent, rest + indent, break_on_hyphens=False)
        lines += wrapper.wrap(unindented)
    return "\n".join(lines)


def wrap_command(command: str) -> str:
    """A `command_line`, indented, in lines that fit and that the shell joins again. Windows' shells share no way to."""
    if WINDOWS:
        return f"  {command}"
    room = WIDTH - 2
    lines = [" "]
    for word in shlex.split(command):
        quoted = shlex.quote(word)
        if len(lines[-1]) + 1 + len(quoted) <= room:
            lines[-1] += f" {quoted}"
            continue
        lines[-1] += " "
        lines.append("    ")
        if len(lines[-1] + quoted) <= room:
            lines[-1] += quoted
            continue
        piece = ""  # of a word that is longer than a line. The shell joins pieces that have no space between them.
        for character in word:
            if len(lines[-1] + shlex.quote(piece + character)) > room:
                lines[-1] += shlex.quote(piece)
                lines.append("")
                piece = ""
            piece += character
        lines[-1] += shlex.quote(piece)
    return "\\\n".join(lines)
