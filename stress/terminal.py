"""What the commands need to know about the user's terminal and shell."""

from __future__ import annotations

import io
import os
import shlex
import subprocess
import sys
from typing import TextIO

from ..carrier.system.windows import WINDOWS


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
