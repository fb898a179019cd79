"""Measures how often the preemption signal lands in a system call: python benchmarks/signal_race.py

The monitor signals only a carrier that is running Python. A carrier can still enter a C call between that check and
the signal's arrival, and a call that never restarts, such as `poll` or `nanosleep`, then fails with EINTR. Python's own
calls try again; this goes through ctypes, which does not. Each thread computes for a random part of a slice before
each call, so that calls begin at every moment of the slice.
"""

import argparse
import ctypes
import errno
import random
import time
from collections.abc import Callable

import treadle

libc = ctypes.CDLL(None, use_errno=True)
CALLS: dict[str, Callable[[], int]] = {
    "poll": lambda: libc.poll(None, 0, 1),
    "nanosleep": lambda: libc.nanosleep((ctypes.c_long * 2)(0, 200_000), None),
}


def compute_until(deadline: float) -> None:
    while time.monotonic() < deadline:
        pass


def call_until(deadline: float, call: Callable[[], int], quantum: float, seed: int) -> tuple[int, int]:
    """Return the number of calls made, and how many of them were interrupted."""
    chance, calls, interrupted = random.Random(seed), 0, 0
    while time.monotonic() < deadline:
        compute_until(time.monotonic() + chance.uniform(0, 2 * quantum))
        interrupted += call() == -1 and ctypes.get_errno() == errno.EINTR
        calls += 1
    return calls, interrupted


def measure(call: Callable[[], int], options: argparse.Namespace) -> tuple[int, int, int]:
    """Return the counts of calls, interrupted calls and preemptions."""
    deadline = time.monotonic() + options.seconds
    with treadle.Runtime(carriers=options.carriers, quantum=options.quantum):
        for _ in range(options.carriers):
            treadle.spawn(compute_until, deadline)
        callers = [treadle.spawn(call_until, deadline, call, options.quantum, seed) for seed in range(4)]
    calls, interrupted = map(sum, zip(*(caller.join() for caller in callers), strict=True))
    return calls, interrupted, treadle.stats().preemptions


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=10, help="for each call (default: 10)")
    parser.add_argument("--carriers", type=int, default=1)
    parser.add_argument("--quantum", type=float, default=0.002)
    options = parser.parse_args()
    print(f"{'call':<10} {'calls':>8} {'preemptions':>12} {'EINTR':>6} {'share of calls':>15}")
    for name, call in CALLS.items():
        calls, interrupted, preemptions = measure(call, options)
        print(f"{name:<10} {calls:>8} {preemptions:>12} {interrupted:>6} {interrupted / max(calls, 1):>15.3%}")


if __name__ == "__main__":
    main()
