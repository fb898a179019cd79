"""The `treadle` command. Each subcommand is a module with `add_arguments(parser)` and `main(args)`."""

from __future__ import annotations

import argparse
import importlib
import os
import sys
from collections.abc import Sequence

from . import __version__

COMMANDS = {
    "info": (".info", "show the engine and why it was chosen, the interpreter, and the limits"),
    "run": (".compat.run_command", "run an unchanged program, patched, with its threads green"),
    "stress": (".stress.cli", "check the runtime's invariants under real signals and several carriers"),
    "exercise": (".exercises.cli", "build synchronisation primitives, and have them checked under many schedules"),
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="treadle", description="Preemptive green threads for Python.")
    parser.add_argument("--version", action="version", version=f"treadle {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (path, summary) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        if words[:1] == [name]:  # only the chosen command is imported
            module = importlib.import_module(path, __package__)
            module.add_arguments(command)
    args = parser.parse_args(words)
    try:
        return int(module.main(args))
    except KeyboardInterrupt:
        if args.command == "run":  # the program's own, which ends the process as it would under python
            raise
        return 130
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or flushing at exit would fail too
        return 141
