"""Runs `make test` on each interpreter and each kind of build, and lists what passed, failed and could not be had."""

import argparse
import os
import shlex
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
EVERYTHING = "not packaging"  # the slow tests too


@dataclass
class Part:
    python: str | None  # a name that tools/get-python knows, or None for the interpreter that runs this
    environment: dict[str, str] = field(default_factory=dict)
    tests: str = EVERYTHING
    target: str = "test"


INTERPRETERS = ("3.11", "3.12", "3.13", "3.13t", "3.13d", "3.14", "3.14t", "3.15", "system")
# qemu 7.2 aborts when the child of a fork in a threaded process starts a thread.
EMULATED = {"PYTEST_TIMEOUT": "600", "PYTEST_ADDOPTS": "--ignore=tests/runtime/threads/test_fork.py"}
PARTS = {
    **{name: Part(name) for name in INTERPRETERS},
    "3.11-arm64": Part("3.11-arm64", EMULATED, "migration and not slow"),
    "3.14-arm64": Part("3.14-arm64", EMULATED, "migration and not slow"),
    "ubsan": Part(None, {"TREADLE_UBSAN": "1", "UBSAN_OPTIONS": "print_stacktrace=1"}),
    "checked": Part(None, {"TREADLE_CHECKED": "1"}),
    "uncompiled": Part(None, target="test-pure"),
    "greenlet": Part(None, target="test-greenlet"),
    "packaging": Part(None, tests="packaging"),
}


def find_python(name: str | None) -> str:
    """The interpreter's path. Raises LookupError, with the reason, if it cannot be had."""
    if name is None:
        return sys.executable
    found = subprocess.run([ROOT / "tools/get-python", name], capture_output=True, text=True)
    if found.returncode:
        raise LookupError((found.stderr.strip().splitlines() or ["tools/get-python failed"])[-1])
    return found.stdout.strip()


def make(part: Part, *arguments: str) -> bool:
    return not subprocess.run(["make", "-s", *arguments], cwd=ROOT, env=os.environ | part.environment).returncode


def run(part: Part, tests: str | None, pytest_arguments: str) -> str:
    try:
        python = f"PYTHON={find_python(part.python)}"
    except LookupError as reason:
        return f"skipped: {reason}"
    started = time.monotonic()
    tests = tests or part.tests
    if tests == EVERYTHING:  # Some libraries have no wheel for some interpreters. The tests that need them are skipped.
        make(part, "--keep-going", "libraries", python)
    passed = make(part, part.target, python, f"ARGS=-q -rfEs -m {shlex.quote(tests)} {pytest_arguments}")
    return f"{'passed' if passed else 'FAILED'} in {time.monotonic() - started:.0f} s"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default, all")
    parser.add_argument("-m", dest="tests", metavar="MARKERS", help="which tests to run, as for pytest")
    parser.add_argument("--pytest", default="", metavar="ARGUMENTS", help="more arguments for pytest")
    args = parser.parse_args()
    if unknown := [name for name in args.parts if name not in PARTS]:
        parser.error(f"no such part: {', '.join(unknown)}. Choose among {', '.join(PARTS)}")
    outcomes = {}
    for name in args.parts or PARTS:
        print(f"\n==== {name} ====", flush=True)
        outcomes[name] = run(PARTS[name], args.tests, args.pytest)
    print()
    for name, outcome in outcomes.items():
        print(f"{name:12}{outcome}")
    return any(outcome.startswith("FAILED") for outcome in outcomes.values())


if __name__ == "__main__":
    sys.exit(main())
