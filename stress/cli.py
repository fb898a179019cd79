"""`treadle stress`: its options and its exit status."""

from __future__ import annotations

import argparse
import os
import random
import sys
from collections.abc import Callable
from functools import partial
from typing import NoReturn

from ..carrier import choice
from . import catalog, report, terminal
from .runner import Result, Settings, run_scenario

HELD, BROKEN, BAD_USAGE, INTERRUPTED = 0, 1, 2, 130

_YEAR = 365 * 24 * 3600


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options on `parser`."""
    parser.formatter_class = partial(argparse.HelpFormatter, width=terminal.columns() - 1)
    parser.error = partial(_refuse, parser)  # type: ignore[method-assign]
    seconds = _positive(float, "a number of seconds", _YEAR)
    add = parser.add_argument
    add("scenarios", nargs="*", metavar="SCENARIO", help="a name from --list, FILE.py or FILE.py::NAME (default: all)")
    add("--seconds", type=seconds, default=2.0, metavar="S", help="how long each scenario runs (default: 2)")
    add(
        "--carriers",
        type=_positive(int, "a whole number", 256),
        default=os.environ.get("TREADLE_CARRIERS") or "3",
        metavar="N",
        help="how many carriers (default: TREADLE_CARRIERS, or 3)",
    )
    add(
        "--threads",
        type=_positive(int, "a whole number", 10**9),
        metavar="N",
        help="how many threads (default: each scenario has its own)",
    )
    add("--quantum", type=seconds, default=0.0002, metavar="S", help="the time slice (default: 0.0002)")
    add("--seed", type=int, metavar="N", help="seeds the scenarios' random choices (default: a new one)")
    add("--patience", type=seconds, default=10.0, metavar="S", help="no progress for this long is a hang (default: 10)")
    add("--json", action="store_true", help="print one JSON document instead of the table")
    add("--list", action="store_true", help="list the scenarios and what each checks")


def main(args: argparse.Namespace) -> int:
    """Run the command and return its exit status."""
    terminal.print_any_text()
    try:
        choice.checked(None)
        scenarios = catalog.select(args.scenarios)
    except (catalog.UsageError, ValueError) as error:
        print(terminal.wrap(f"treadle stress: error: {error}"), file=sys.stderr)
        return BAD_USAGE
    if args.list:
        report.print_list(scenarios, args.json)
        return HELD
    seed = random.randrange(10**6) if args.seed is None else args.seed
    settings = Settings(args.seconds, args.carriers, args.threads, args.quantum, seed, args.patience)
    if args.json:
        results = _run_all(scenarios, settings, lambda result: None)
        report.print_json(results, settings)
    else:
        table = report.Table(colour=terminal.takes_escapes(sys.stdout) and not os.environ.get("NO_COLOR"))
        table.begin(settings)
        results = _run_all(scenarios, settings, table.add)
        table.end(results, len(scenarios))
    if results[-1].status == "interrupted":
        return INTERRUPTED
    return HELD if all(result.status == "passed" for result in results) else BROKEN


def _run_all(scenarios: list[catalog.Scenario], settings: Settings, ended: Callable[[Result], None]) -> list[Result]:
    progress = report.Progress(len(scenarios), settings.seconds)
    results = []
    for scenario in scenarios:
        result = run_scenario(scenario, settings, progress.show)
        progress.finish()
        ended(result)
        results.append(result)
        if result.status == "interrupted":
            break
    return results


def _refuse(parser: argparse.ArgumentParser, message: str) -> NoReturn:
    """As `parser.error`, which does not wrap its message."""
    parser.exit(BAD_USAGE, f"{parser.format_usage()}{terminal.wrap(f'{parser.prog}: error: {message}')}\n")


def _positive(convert: Callable[[str], float], kind: str, most: int) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if 0 < (value := convert(text)) <= most:
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"expected {kind} above 0 and at most {most:,}, not {text!r}")

    return parse
