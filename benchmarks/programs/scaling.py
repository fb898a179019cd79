"""Times one of the scaling jobs' programs, on some carriers or in several processes.

By hand: python -m benchmarks.programs.scaling pairs --carriers 2
"""

import argparse
import contextlib
import json
import subprocess
import sys
import time

from .kits import KITS, Kit
from .meters import Figures
from .workloads import WORKLOADS

DURATION = 0.5  # seconds
COUNTS = ("switches", "migrations", "locks")  # the last is how often a carrier had the whole guard to itself


def prepare(library: str, workload: str) -> Kit:
    kit = KITS[library]()
    if workload == "echo":
        kit.patch()
    return kit


def timed(kit: Kit, workload: str, carriers: int, count: int) -> Figures:
    """One run, in a runtime of its own. The time to start and end the runtime is left out."""

    def main() -> Figures:
        start = time.perf_counter()
        operations = WORKLOADS[workload](kit, count)
        elapsed = time.perf_counter() - start
        return {"value": operations / elapsed, "seconds": elapsed}

    figures: Figures = kit.run(main, carriers=carriers)
    return figures


def count_for(kit: Kit, workload: str, carriers: int, seconds: float) -> int:
    """The count that should last so long, judged from shorter runs, which also warm the program up."""
    count = 4
    while (elapsed := timed(kit, workload, carriers, count)["seconds"]) < seconds / 5:
        count = int(count * min(10, seconds / 3 / elapsed))
    return max(1, round(count * seconds / elapsed))


def rate(library: str, workload: str, carriers: int, seconds: float = DURATION, count: int | None = None) -> Figures:
    kit = prepare(library, workload)
    count = count or count_for(kit, workload, carriers, seconds)
    if library != "treadle":
        return timed(kit, workload, carriers, count)
    import treadle
    from treadle.carrier.base.guard import locked_so_far

    before = locked_so_far()
    figures = timed(kit, workload, carriers, count)
    locks, seconds = (now - then for now, then in zip(locked_so_far(), before, strict=True))
    stats = treadle.stats()
    counts = {"switches": stats.switches, "migrations": stats.migrations, "locks": locks}
    return figures | counts | {"percent locked": 100 * seconds / figures["seconds"]}


def apart(library: str, workload: str, processes: int, seconds: float = DURATION) -> Figures:
    """Each process runs the whole program on one carrier. They start together, and are timed until the last ends."""
    count = count_for(prepare(library, workload), workload, 1, seconds)
    arguments = json.dumps({"workload": workload, "count": count})
    command = [sys.executable, "-m", "benchmarks.programs", "scaling.on_cue", library, arguments]
    with contextlib.ExitStack() as stack:
        pipe = subprocess.PIPE
        children = [stack.enter_context(subprocess.Popen(command, stdin=pipe, stdout=pipe)) for _ in range(processes)]
        for child in children:
            child.stdout.readline()
        for child in children:
            child.stdin.close()
        runs = [json.load(child.stdout) for child in children]
    slowest = min(runs, key=lambda run: run["value"])
    return {"value": processes * slowest["value"], "seconds": slowest["seconds"]}


def on_cue(library: str, workload: str, count: int) -> Figures:
    """Warms up, says so, and starts when standard input closes."""
    kit = prepare(library, workload)
    timed(kit, workload, 1, count // 10 + 1)
    print("ready", flush=True)
    sys.stdin.read()
    return timed(kit, workload, 1, count)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.programs.scaling", description="Runs one scaling job.")
    parser.add_argument("workload", choices=WORKLOADS)
    parser.add_argument("--carriers", type=int, nargs="+", default=[1, 2], metavar="N", help="(default: 1 2)")
    parser.add_argument("--library", choices=("treadle", "runloom"), default="treadle")
    parser.add_argument("--seconds", type=float, default=DURATION, help="how long a run should last")
    parser.add_argument("--count", type=int, help="turns of each thread's loop, in one run with no warming up")
    options = parser.parse_args()
    for carriers in options.carriers:
        figures = rate(options.library, options.workload, carriers, options.seconds, options.count)
        counts = "".join(f", {figures[name]:,} {name}" for name in COUNTS if name in figures)
        counts += f", locked for {figures['percent locked']:.1f}% of the time" if figures.get("locks") else ""
        print(f"{options.workload} on {carriers}: {figures['value']:,.0f}/s for {figures['seconds']:.2f} s{counts}")


if __name__ == "__main__":
    main()
