"""Search and hash the standard library, with one green thread for each file.

Beside them run a thread that spins and never gives way, and a heartbeat. Under cooperative scheduling the spinner
would stop everything. Here it is preempted, the search ends, and the heartbeat stays on time.

    python examples/search_stdlib.py [PATTERN] [--root DIR] [--carriers N]
"""

import argparse
import hashlib
import os
import re
import statistics
import sysconfig
import time
from dataclasses import dataclass
from pathlib import Path

import treadle

BEAT = 0.01
MOST_OPEN_FILES = 64


@dataclass
class Finding:
    path: Path
    size: int
    digest: bytes
    matches: int


def python_files(root: Path) -> list[Path]:
    paths = []
    for folder, subfolders, names in os.walk(root):
        subfolders[:] = [name for name in subfolders if name not in ("site-packages", "dist-packages")]
        paths += [Path(folder, name) for name in names if name.endswith(".py")]
    return sorted(paths)


def examine(path: Path, pattern: re.Pattern[bytes], descriptors: treadle.Semaphore) -> Finding:
    """Ordinary blocking code: nothing in it yields."""
    with descriptors:
        data = path.read_bytes()
    matches = sum(1 for line in data.splitlines() if pattern.search(line))
    return Finding(path, len(data), hashlib.sha256(data).digest(), matches)


def spin(done: treadle.Event) -> int:
    turns = 0
    while not done.is_set():
        turns += 1
    return turns


def heartbeat(done: treadle.Event) -> list[float]:
    """Sleep one beat at a time, and return how late each wake-up was."""
    lateness: list[float] = []
    while not (lateness and done.is_set()):
        due = time.monotonic() + BEAT
        treadle.sleep(BEAT)
        lateness.append(time.monotonic() - due)
    return lateness


def search(root: Path, paths: list[Path], pattern: re.Pattern[bytes]) -> None:
    started = time.monotonic()
    done = treadle.Event()
    heart = treadle.spawn(heartbeat, done, priority=1)
    spinner = treadle.spawn(spin, done)
    descriptors = treadle.Semaphore(MOST_OPEN_FILES)
    threads = [treadle.spawn(examine, path, pattern, descriptors) for path in paths]
    findings = []
    for thread in threads:
        try:
            findings.append(thread.join())
        except OSError as error:
            print(f"Skipped {error.filename}: {error.strerror}")
    done.set()

    size = sum(finding.size for finding in findings)
    print(f"Searched {len(findings):,} files ({size / 2**20:.1f} MiB) in {time.monotonic() - started:.2f} s: {root}")
    show_findings(root, findings, pattern)
    show_scheduling(spinner.join(), heart.join())


def show_findings(root: Path, findings: list[Finding], pattern: re.Pattern[bytes]) -> None:
    hits = sorted((finding for finding in findings if finding.matches), key=lambda finding: -finding.matches)
    print(f"\n{sum(hit.matches for hit in hits):,} lines in {len(hits):,} files match {os.fsdecode(pattern.pattern)}")
    for hit in hits[:5]:
        print(f"{hit.matches:7,}  {hit.path.relative_to(root)}")
    print(f"SHA-256 of the files' hashes: {hashlib.sha256(b''.join(each.digest for each in findings)).hexdigest()}")


def show_scheduling(turns: int, lateness: list[float]) -> None:
    stats = treadle.stats()
    print(f"\nThe spinner went round {turns:,} times and never yielded.")
    print(
        f"The {BEAT * 1000:g} ms heartbeat beat {len(lateness):,} times: "
        f"median {statistics.median(lateness) * 1000:.2f} ms late, worst {max(lateness) * 1000:.2f} ms."
    )
    print(
        f"{stats.engine} engine, {stats.carriers} carriers: "
        f"{stats.switches:,} switches, {stats.preemptions:,} preemptions, {stats.migrations:,} migrations"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Search and hash Python files, with one green thread for each.")
    parser.add_argument("pattern", nargs="?", default="[Ss]emaphore", help="a regular expression")
    parser.add_argument("--root", type=Path, default=sysconfig.get_path("stdlib"), help="the folder to search")
    parser.add_argument("--carriers", type=int, default=2, help="how many OS threads run the green ones")
    args = parser.parse_args()
    try:
        pattern = re.compile(os.fsencode(args.pattern))
    except re.error as error:
        parser.error(f"the pattern is not a regular expression: {error}")
    if args.carriers < 1:
        parser.error("--carriers must be at least 1")
    if not (paths := python_files(args.root)):
        parser.error(f"there are no Python files under {args.root}")
    treadle.run(search, args.root, paths, pattern, carriers=args.carriers)


if __name__ == "__main__":
    main()
