"""Searches a model of docs/scaling.md with spin: `python tools/model/search.py levels [FAULT_SCOUT_NOT_REPLACED]`.

It prints spin's report, and with --trail the steps that lead to an error. The exit status is 1 unless the model passes.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
PROGRAMS = ("spin", "gcc")  # spin runs gcc by that name, as its preprocessor
TIME_LIMIT = 240  # seconds, for each command
DEPTH = 1_000_000
MEGABYTES = 1000


@dataclass(frozen=True)
class Outcome:
    report: str

    @property
    def error(self) -> str | None:
        """The first error, in spin's words."""
        found = re.search(r"^pan:1: (.*) \(at depth", self.report, re.MULTILINE)
        return found[1] if found else None

    @property
    def passed(self) -> bool:
        """Whether every state was searched, and none was wrong. spin counts no error for running out of room."""
        return "errors: 0" in self.report and not re.search("depth too small|Search not completed", self.report)


def search(model: str, *switches: str, depth: int = DEPTH, trail: bool = False) -> Outcome:
    """A model with an `ltl` claim is searched for weakly fair cycles too. Each switch is a macro to define."""
    source = FOLDER / f"{model}.pml"
    liveness = "\nltl " in source.read_text()
    spin = ["spin", *(f"-D{switch}" for switch in switches)]
    flags = [f"-DMEMLIM={MEGABYTES}", "-DNFAIR=3" if liveness else "-DSAFETY"]  # optimising costs more than it saves
    with tempfile.TemporaryDirectory(prefix="treadle-model-") as folder:

        def run(*command: str, check: bool = True) -> str:
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=TIME_LIMIT)
            if check and done.returncode:
                raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
            return done.stdout

        for path in (source, *FOLDER.glob("*.h")):
            shutil.copy(path, folder)
        run(*spin, "-a", source.name)
        run("gcc", "-w", *flags, "-o", "pan", "pan.c")
        outcome = Outcome(run("./pan", "-n", f"-m{depth}", *(["-a", "-f"] if liveness else [])))
        if trail and outcome.error:
            return Outcome(outcome.report + run(*spin, "-t", "-p", source.name, check=False))
        return outcome


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=sorted(path.stem for path in FOLDER.glob("*.pml")))
    parser.add_argument("switches", nargs="*", metavar="MACRO", help="a planted fault, or a size such as TASKS=3")
    parser.add_argument("--trail", action="store_true", help="print the steps that lead to an error")
    options = parser.parse_args()
    if missing := [name for name in PROGRAMS if not shutil.which(name)]:
        parser.error(f"install {' and '.join(missing)} first")
    if unknown := {switch.split("=")[0] for switch in options.switches} - macros_of(options.model):
        parser.error(f"{options.model} has no {', '.join(sorted(unknown))}")
    outcome = search(options.model, *options.switches, trail=options.trail)
    print(outcome.report)
    return 0 if outcome.passed else 1


def macros_of(model: str) -> set[str]:
    """The macros that a model, or a header that it includes, asks about."""
    text = (FOLDER / f"{model}.pml").read_text()
    text += "".join((FOLDER / header).read_text() for header in re.findall(r'#include "(.*)"', text))
    return set(re.findall(r"(?:#ifn?def |defined\()(\w+)", text))


if __name__ == "__main__":
    sys.exit(main())
