"""`python compare.py FIRST_SEED COUNT [SCENE...]` plays scenes on OS threads, and then on green ones after `patch`.

It prints how many green calls parked in each kind of scene, or the steps that led to the first difference.
"""

import os
import random
import resource
import signal
import sys
from collections import Counter
from contextlib import suppress

import treadle
from benches import Control, Difference, Green
from file_scenes import Fifos, Pipes, Terminals
from socket_scenes import Tcp, TcpListeners, Udp, UnixDatagrams, UnixListeners, UnixPackets, UnixStreams

KINDS = (Pipes, Fifos, Terminals, UnixStreams, Tcp, Udp, UnixPackets, UnixDatagrams, TcpListeners, UnixListeners)
SCENES = {kind.__name__: kind for kind in KINDS}


def play(bench, scene, seed, expected):
    try:
        SCENES[scene](bench, random.Random(f"{scene} {seed}")).play()
    except Difference as difference:
        for name, ended in expected[: len(bench.log)]:
            print(name, *(f"\n    -> {call}: {outcome}" for call, outcome in ended or ()), file=sys.stderr)
        print(f"But {difference}.", file=sys.stderr)
        print(f"To repeat it: PYTHONPATH=tests/helpers python {__file__} {seed} 1 {scene}", file=sys.stderr, flush=True)
        os._exit(1)  # a carrier may be stuck in the kernel
    return bench


def descriptors():
    found = {}
    for name in os.listdir("/proc/self/fd"):
        with suppress(FileNotFoundError):
            found[int(name)] = os.readlink(f"/proc/self/fd/{name}")
    return found


def open_the_poller():
    reader, writer = os.pipe()
    with suppress(TimeoutError):
        treadle.spawn(treadle.wait_readable, reader, 0.05).join()
    os.close(reader)
    os.close(writer)
    return next(fd for fd, name in descriptors().items() if "eventpoll" in name)


def main(first, count, *scenes):
    resource.setrlimit(resource.RLIMIT_NOFILE, (128, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    signal.signal(signal.SIGUSR1, lambda *_: None)
    runs = [(scene, seed) for seed in range(int(first), int(first) + int(count)) for scene in scenes or SCENES]
    logs = {run: play(control := Control(), *run, control.log).log for run in runs}
    treadle.patch()
    parks = Counter()
    with treadle.Runtime(carriers=2):
        epoll = open_the_poller()
        before = descriptors()
        for run, log in logs.items():
            parks[run[0]] += play(Green(log, epoll), *run, log).parks
        assert descriptors() == before
    print(*(f"{scene} {count}" for scene, count in parks.items()), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
