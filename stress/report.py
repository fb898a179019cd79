"""Shows stress results: a live line on a terminal, a table, and JSON."""

from __future__ import annotations

import json
import platform
import shutil
import sys
import sysconfig
import textwrap
from dataclasses import asdict

from .catalog import Scenario
from .runner import Result, Settings
from .terminal import takes_escapes

BAR = 20
COLOURS = {"passed": "32", "interrupted": "33"}
HEADINGS = ("seconds", "operations", "preemptions", "migrations", "peak memory")


def python_version() -> str:
    return platform.python_version() + ("t" if sysconfig.get_config_var("Py_GIL_DISABLED") else "")


class Progress:
    """One line on standard error, rewritten in place. Silent unless that is a terminal."""

    def __init__(self, total: int, seconds: float) -> None:
        self._total = total
        self._seconds = seconds
        self._done = 0
        self._live = takes_escapes(sys.stderr)

    def show(self, result: Result) -> None:
        filled = int(BAR * min(result.seconds / self._seconds, 1))
        self._write(
            f"{self._done + 1}/{self._total} {result.scenario} [{'#' * filled:.<{BAR}}] "
            f"{result.operations:,} operations, {result.preemptions:,} preemptions, {result.migrations:,} migrations"
        )

    def finish(self) -> None:
        self._done += 1
        self._write("")

    def _write(self, line: str) -> None:
        if self._live:
            print(f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K", end="", file=sys.stderr, flush=True)


class Table:
    """A row for each scenario as it ends, and then what went wrong."""

    def __init__(self, scenarios: list[Scenario], colour: bool) -> None:
        self._width = max(len("scenario"), *(len(scenario.name) for scenario in scenarios))
        self._colour = colour

    def begin(self, settings: Settings) -> None:
        print(
            f"Python {python_version()}, carriers {settings.carriers}, quantum {settings.quantum * 1e6:,.0f} us, "
            f"seed {settings.seed}\n"
        )
        self._row("scenario", f"{'result':11}", HEADINGS)

    def add(self, result: Result) -> None:
        status = f"{result.status:11}"
        if self._colour:
            status = f"\x1b[{COLOURS.get(result.status, '31')}m{status}\x1b[0m"
        counts = (f"{count:,}" for count in (result.operations, result.preemptions, result.migrations))
        peak = "-" if result.peak_memory is None else f"{result.peak_memory / 2**20:,.0f} MiB"
        self._row(result.scenario, status, (f"{result.seconds:.1f}", *counts, peak))

    def end(self, results: list[Result], planned: int) -> None:
        if notes := [f"{result.scenario}: {note}" for result in results for note in result.notes]:
            print("", *notes, sep="\n")
        for result in results:
            if result.status not in ("passed", "interrupted"):
                print(f"\n{result.scenario} {result.status}: {result.reason}\n")
                if result.output.strip():
                    print(textwrap.indent(result.output.strip("\n"), "    "), end="\n\n")
                print(f"To run it again: {result.command}")
        passed = sum(result.status == "passed" for result in results)
        engine = next((f" on the {result.engine} engine" for result in results if result.engine), "")
        print(f"\n{passed} of {planned} passed{engine}, in {sum(result.seconds for result in results):.1f} s")

    def _row(self, name: str, status: str, cells: tuple[str, ...]) -> None:
        figures = "  ".join(cell.rjust(len(heading)) for cell, heading in zip(cells, HEADINGS, strict=True))
        print(f"{name:{self._width}}  {status}  {figures}", flush=True)


def print_json(results: list[Result], settings: Settings) -> None:
    document = {
        "passed": all(result.status == "passed" for result in results),
        "python": python_version(),
        "settings": asdict(settings),
        "scenarios": [asdict(result) for result in results],
    }
    print(json.dumps(document, indent=2))


def print_list(scenarios: list[Scenario], as_json: bool) -> None:
    if as_json:
        print(json.dumps([{"scenario": each.name, "summary": each.summary} for each in scenarios], indent=2))
        return
    width = max(len(scenario.name) for scenario in scenarios)
    for scenario in scenarios:
        print(f"{scenario.name:{width}}  {scenario.summary}".rstrip())
