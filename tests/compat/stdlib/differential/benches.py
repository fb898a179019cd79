"""Makes calls on threads, one step at a time, and writes down what has ended once everything is still.

Nothing here sleeps for order. The control asks the kernel whether its threads are asleep. The green run knows from the
control how many calls must end, and asks Treadle whether the others have parked.
"""

import errno
import os
import select
import signal
import threading
import time
from contextlib import contextmanager, nullcontext, suppress

import treadle
from support import PATIENCE


class Difference(Exception):
    pass


class Call:
    """Calls with the same name are interchangeable: it does not matter which of them ends."""

    def __init__(self, name, fn, is_brief):
        self.name, self.fn, self.is_brief = name, fn, is_brief
        self.has_begun, self.outcome = False, None
        self.gate = threading.Lock()
        self.gate.acquire()

    def run(self):
        self.gate.acquire()
        self.has_begun = True
        try:
            self.outcome = repr(self.fn())
        except OSError as error:
            self.outcome = f"{type(error).__name__} {errno.errorcode.get(error.errno)}"
        except Exception as error:
            self.outcome = repr(error)


@contextmanager
def no_free_descriptor():
    held = [os.open(os.devnull, os.O_RDONLY)]
    with suppress(OSError):
        while True:
            held.append(os.dup(held[0]))
    try:
        yield
    finally:
        for fd in held:
            os.close(fd)


class Bench:
    patience = PATIENCE

    def __init__(self):
        self.waiting = []
        self.log = []  # for each step: its name, and the calls that ended, with their outcomes
        self.parks = 0

    def step(self, name, fn, *, is_brief=False, starved=False, deliver=lambda: None):
        """`deliver` returns when the kernel has carried out what the call left to be done in the background."""
        call = Call(name, fn, is_brief)
        self.log.append((name + " with no free descriptor" * starved, None))
        self.start(call)
        self.waiting.append(call)
        with no_free_descriptor() if starved else nullcontext():
            call.gate.release()
            self.until(lambda: call.has_begun, "the call did not begin")
            self.until(self.is_still, "a call neither ended nor parked")
            deliver()
            self.until(self.has_all, "a call that should have ended is waiting")
            self.until(self.is_still, "a call neither ended nor parked")
        ended = [each for each in self.waiting if each.outcome is not None]
        for each in ended:
            self.waiting.remove(each)
            self.join(each)
        self.parks += call in self.waiting
        self.log[-1] = (self.log[-1][0], sorted((each.name, each.outcome) for each in ended))
        return call

    def until(self, condition, complaint):
        deadline = time.monotonic() + self.patience
        while not condition():
            if time.monotonic() > deadline:
                raise Difference(complaint)
            time.sleep(0.00005)

    def unfinished(self):
        return [call for call in self.waiting if call.outcome is None]


class Control(Bench):
    def start(self, call):
        call.thread = threading.Thread(target=call.run, daemon=True)
        call.thread.start()
        call.status = os.open(f"/proc/self/task/{call.thread.native_id}/status", os.O_RDONLY)

    def join(self, call):
        call.thread.join()
        os.close(call.status)

    def has_all(self):
        return not any(call.is_brief for call in self.unfinished())

    def is_still(self):
        """Reading lets go of the GIL, so a thread that slept through two readings was not waiting for that."""

        def glance():
            lines = [line for call in self.unfinished() for line in os.pread(call.status, 4096, 0).splitlines()]
            return [line for line in lines if line.startswith(b"State") or b"ctxt_switches" in line]

        try:
            first = glance()
            return all(b"sleeping" in line for line in first[::3]) and first == glance() == glance()
        except ProcessLookupError:
            return False

    def finish(self, close_all):
        """A call that is interrupted is made again, and finds its descriptor closed."""

        def interrupt():
            for call in self.unfinished():
                with suppress(ProcessLookupError):
                    signal.pthread_kill(call.thread.ident, signal.SIGUSR1)
            return not self.unfinished()

        close_all()
        self.until(interrupt, "a call outlived its descriptor")
        for call in self.waiting:
            self.join(call)


class Green(Bench):
    def __init__(self, expected, epoll):
        super().__init__()
        self.expected, self.epoll = expected, epoll

    def step(self, *args, **options):
        call = super().step(*args, **options)
        if self.log[-1] != self.expected[len(self.log) - 1]:
            raise Difference(f"green threads gave {self.log[-1]}")
        return call

    def start(self, call):
        call.thread = treadle.spawn(call.run, daemon=True)

    def join(self, call):
        call.thread.join()

    def has_all(self):
        return len(self.waiting) - len(self.unfinished()) >= len(self.expected[len(self.log) - 1][1])

    def is_still(self):
        """A call that holds its carrier is never SLEEPING."""

        def have_parked():
            return all(call.thread.state is treadle.State.SLEEPING for call in calls)

        calls, switches = self.unfinished(), treadle.stats().switches
        if not calls:
            return True
        is_quiet = have_parked() and not select.select([self.epoll], [], [], 0)[0]
        return is_quiet and treadle.stats().switches == switches and have_parked()

    def finish(self, close_all):
        try:
            for call in self.waiting:
                call.thread.cancel()
            self.until(lambda: not any(call.thread.is_alive() for call in self.waiting), "a call ignored `cancel`")
        finally:
            close_all()
