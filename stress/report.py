"""Shows stress results: a live line on a terminal, a table, and JSON."""

from __future__ import annotations

import json
import platform
import sys
import sysconfig
from dataclasses import asdict

from .catalog import Scenario
from .runner import Result, Settings
from .terminal import WIDTH, columns, takes_escapes, wrap, wrap_command

BAR = 10
COLOURS = {"passed": "32", "interrupted": "33"}
HEADINGS = ("seconds", "operations", "preemptions", "migrations", "memory")
FIGURES = (7, 10, 11, 10, 9)  # the widths of those columns
STATUS = len("interrupted")
NAME = WIDTH - STATUS - sum(FIGURES) - 2 * len(FIGURES)  # what is left


def python_version() -> str:
    return platform.python_version() + ("t" if sysconfig.get_config_var("Py_GIL_DISABLED") else "")


def _ending(text: str, room: int) -> str:
    return text if len(text) <= room else f"...{text[len(text) - room + 3 :]}"


def _figure(count: int, room: int) -> str:
    """In full if that fits, and otherwise in millions or billions."""
    forms = [f"{count:,}", f"{count / 10**6:,.0f} M", f"{count / 10**9:,.0f} G"]
    return next((form for form in forms if len(form) <= room), forms[-1])


def _memory(size: int | None) -> str:
    if size is None:
        return "-"
    return f"{size / 2**20:,.0f} MiB" if size < 9999 * 2**20 else f"{size / 2**30:,.0f} GiB"


class Progress:
    """One line on standard error, rewritten in place. Silent unless that is a terminal."""

    def __init__(self, total: int, seconds: float) -> None:
        self._total = total
        self._seconds = seconds
        self._done = 0
        self._live = takes_escapes(sys.stderr)

    def show(self, result: Result) -> None:
        filled = int(BAR * min(result.seconds / self._seconds, 1))
        count, room = f"{self._done + 1}/{self._total}", columns()
        figures = f"[{'#' * filled:.<{BAR}}] {result.operations:,} operations"
        line = f"{count} {_ending(result.scenario, room - len(count) - len(figures) - 2)} {figures}"
        for more in (f", {result.preemptions:,} preemptions", f", {result.migrations:,} migrations"):
            if len(line + more) > room:
                break
            line += more
        self._write(line[:room])

    def finish(self) -> None:
        self._done += 1
        self._write("")

    def _write(self, line: str) -> None:
        if self._live:
            print(f"\r{line}\x1b[K", end="", file=sys.stderr, flush=True)


class Table:
    """A row for each scenario as it ends, and then what went wrong."""

    def __init__(self, colour: bool) -> None:
        self._colour = colour

    def begin(self, settings: Settings) -> None:
        quantum = f"quantum {settings.quantum * 1e6:,.0f} us"
        print(wrap(f"Python {python_version()}, carriers {settings.carriers}, {quantum}, seed {settings.seed}") + "\n")
        self._row("scenario", "result".ljust(STATUS), HEADINGS)

    def add(self, result: Result) -> None:
        status = result.status.ljust(STATUS)
        if self._colour:
            status = f"\x1b[{COLOURS.get(result.status, '31')}m{status}\x1b[0m"
        seconds = f"{result.seconds:.1f}" if result.seconds < 99_999 else f"{result.seconds / 3600:.0f} h"
        counts = map(_figure, (result.operations, result.preemptions, result.migrations), FIGURES[1:])
        self._row(result.scenario, status, (seconds, *counts, _memory(result.peak_memory)))

    def end(self, results: list[Result], planned: int) -> None:
        if notes := [f"{result.scenario}: {note}" for result in results for note in result.notes]:
            print("", *map(wrap, notes), sep="\n")
        for result in results:
            if result.status not in ("passed", "interrupted"):
                print("", wrap(f"{result.scenario} {result.status}: {result.reason}"), "", sep="\n")
                if result.output.strip():
                    print(wrap(result.output.strip("\n"), "    ", "        "), end="\n\n")
                print(f"To run it again:\n{wrap_command(result.command)}")
        passed = sum(result.status == "passed" for result in results)
        engine = next((f" on the {result.engine} engine" for result in results if result.engine), "")
        print(f"\n{passed} of {planned} passed{engine}, in {sum(result.seconds for result in results):.1f} s")

    def _row(self, name: str, status: str, cells: tuple[str, ...]) -> None:
        if len(name) > NAME:  # it gets a line of its own
            print(wrap(name))
            name = ""
        figures = "  ".join(cell.rjust(width) for cell, width in zip(cells, FIGURES, strict=True))
        print(f"{name:{NAME}} {status} {figures}", flush=True)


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
    width = min(max(len(scenario.name) for scenario in scenarios), WIDTH // 3)
    margin = " " * (width + 2)
    for scenario in scenarios:
        if len(scenario.name) > width or not scenario.summary:
            print(wrap(scenario.name))
            start = margin
        else:
            start = scenario.name.ljust(len(margin))
        if scenario.summary:
            print(wrap(scenario.summary, start, margin))
