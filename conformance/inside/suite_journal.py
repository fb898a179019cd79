"""The part of the harness inside a suite's process: it chooses tests, and writes a line as each starts and ends."""

import faulthandler
import os
import signal
import sys
import threading
from fnmatch import fnmatchcase
from json import dumps, load
from os import close, getpid, write  # by name, since tests replace them
from os import open as open_descriptor

CROWD = 40


def threads_are_green():
    """Asks the kernel, not Treadle: a crowd of waiting green threads takes few OS threads."""
    before, go = len(os.listdir("/proc/self/task")), threading.Event()
    crowd = [threading.Thread(target=go.wait) for _ in range(CROWD)]
    for thread in crowd:
        thread.start()
    added = len(os.listdir("/proc/self/task")) - before
    go.set()
    for thread in crowd:
        thread.join()
    return added < CROWD // 2


class Journal:
    def __init__(self, orders):
        with open(orders, encoding="utf-8") as file:
            self.orders = load(file)
        self.pid = getpid()
        faulthandler.enable()
        if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:  # as in a shell's background job
            signal.signal(signal.SIGINT, signal.default_int_handler)
        self.write("threads", threads_are_green())
        self.treadle = sys.modules.get("treadle")
        self.switches_before = self.count_switches()

    def count_switches(self):
        return self.treadle.stats().switches if self.treadle else 0

    def write(self, *entry):
        """Keeps no descriptor, since tests count them and close them. A forked child writes nothing."""
        if getpid() == self.pid:
            descriptor = open_descriptor(self.orders["journal"], os.O_WRONLY | os.O_APPEND)
            write(descriptor, f"{dumps(entry)}\n".encode())
            close(descriptor)

    def choose(self, tests, name_of):
        behind, patterns = set(self.orders["behind"]), self.orders["left_out"]
        asked = [test for test in tests if self.orders["only"] in name_of(test)]
        allowed = [test for test in asked if not any(fnmatchcase(name_of(test), pattern) for pattern in patterns)]
        chosen = [test for test in allowed if name_of(test) not in behind]
        self.write("plan", list(map(name_of, chosen)), len(asked) - len(allowed))
        return chosen

    def start(self, test):
        self.write("start", test)

    def result(self, test, outcome, message):
        self.write("result", test, outcome, message, self.count_switches() - self.switches_before)

    def finish(self):
        self.write("finish")
