"""`make conformance`: fails if a test passes under `python` and not under `treadle run`. See docs/conformance.md."""

import argparse
import os
import platform
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from . import catalogue, environment
from .comparing import compare
from .report import details, table
from .running import SIDES, Runner, can_isolate

BUILD = Path(__file__).parent.parent / "build/conformance"


def parse_arguments(suites):
    parser = argparse.ArgumentParser(prog="make conformance ARGS=", description=__doc__)
    groups = f"all (the default), quick, cpython, libraries, or any of: {', '.join(suite.name for suite in suites)}"
    parser.add_argument("names", nargs="*", metavar="SUITE", default=["all"], help=groups)
    parser.add_argument("-k", dest="only", default="", metavar="TEXT", help="only the tests whose names contain this")
    parser.add_argument("-j", dest="jobs", type=int, default=os.cpu_count(), help="runs at once; one for each core")
    parser.add_argument("--patience", type=float, default=120, metavar="SECONDS", help="after which a test has hung")
    args = parser.parse_args()
    try:
        args.suites = catalogue.choose(suites, args.names)
    except LookupError as error:
        parser.error(str(error))
    return args


def runnable(suites):
    for suite in suites:
        if platform.python_version() in suite.absent_from:
            print(f"{suite.name}: not run, since CPython {platform.python_version()} does not install it")
        else:
            yield suite


def run_and_compare(suites, runner, jobs):
    with ThreadPoolExecutor(jobs) as pool:
        try:
            runs = [[pool.submit(runner.run, suite, side) for side in SIDES] for suite in suites]
            for suite, sides in zip(suites, runs, strict=True):
                comparison = compare(suite, *(side.result() for side in sides), catalogue.load_differences())
                print(details(comparison), flush=True)
                yield comparison
        finally:
            runner.stopping.set()
            pool.shutdown(cancel_futures=True)


def main():
    args = parse_arguments(catalogue.load_suites())
    if not Path(sys.prefix).resolve().is_relative_to(BUILD.resolve()):
        sys.exit("This installs packages into its environment, so it needs one of its own. Run `make conformance`.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the suites are ended too
    suites = list(runnable(args.suites))
    sdists = environment.fetch_libraries([suite.name for suite in suites if suite.is_library], BUILD / "sdists")
    environment.equip(sys.prefix)
    isolate = can_isolate()
    if not isolate:
        print("No network namespace can be made here, so only the audit hook holds the suites to loopback.")
    logs = BUILD / f"logs-{platform.python_version()}{sys.abiflags}"
    runner = Runner(sys.executable, logs, args.patience, isolate, args.only, sdists)
    comparisons = list(run_and_compare(suites, runner, args.jobs))
    print(f"\nCPython {platform.python_version()}{sys.abiflags}\n\n{table(comparisons)}\n\nThe logs are in {logs}")
    return 0 if comparisons and all(comparison.conforms for comparison in comparisons) else 1


if __name__ == "__main__":
    sys.exit(main())
