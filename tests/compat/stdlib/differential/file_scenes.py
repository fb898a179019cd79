"""Scenes on pipes, FIFOs and terminals."""

import fcntl
import os
import select
import tempfile
import termios
import tty
from contextlib import suppress

from calls import READS
from scene import Scene


class Pipes(Scene):
    pair = staticmethod(os.pipe)


class Fifos(Scene):
    """Each begins without a writer, and may gain and lose them."""

    def pair(self):
        with tempfile.TemporaryDirectory() as folder:
            os.mkfifo(f"{folder}/fifo")
            reader = os.open(f"{folder}/fifo", os.O_RDONLY | os.O_NONBLOCK)
        os.set_blocking(reader, True)
        return reader, None

    def moves(self):
        return super().moves() | {self.add_writer: 2}

    def add_writer(self, end):
        if end.name.endswith("0") and not end.peer.handles:
            end.peer.mode = "blocking"
            self.step(end, "open for writing", lambda _: self.connect_fifo(end, end.peer))

    def connect_fifo(self, sink, source):
        source.handles.append(os.open(f"/proc/self/fd/{sink.handles[0]}", os.O_WRONLY))


class Terminals(Scene):
    floods = None

    def pair(self):
        master, terminal = os.openpty()
        tty.setraw(terminal)
        return master, terminal

    def moves(self):
        return super().moves() | {self.set_rule: 4}

    def set_rule(self, end):
        rules = [(True, 1, 0)] * 4 + [(False, 1, 0), (False, 0, 0), (False, 4, 0), (False, 4, 0)] * 3
        is_canonical, least, tenths = self.random.choice([*rules, (False, 0, 1), (False, 3, 1)])

        def apply(fd):
            os.set_blocking(fd, True)
            with suppress(termios.error):
                rule = termios.tcgetattr(fd)
                rule[3] = rule[3] & ~termios.ICANON | termios.ICANON * is_canonical
                rule[6][termios.VMIN], rule[6][termios.VTIME] = least, tenths
                termios.tcsetattr(fd, termios.TCSANOW, rule)

        if end.name.endswith("1") and not end.is_busy:
            end.mode, end.least, end.tenths = "blocking", least, tenths
            end.is_fussy = least > 1
            self.step(end, f"ICANON={is_canonical} VMIN={least} VTIME={tenths}", apply)

    def begin_read(self, end, size):
        if not getattr(end, "tenths", 0):
            super().begin_read(end, size)
        elif end.least == 0 or self.is_readable(end):  # otherwise its timer would start at some later step
            name, fn = self.pick(READS)
            self.wait_at(end, f"{name}({size})", fn, size, alone=True, is_brief=True)

    def is_readable(self, end):
        return bool(end.handles and select.select(end.handles[:1], [], [], 0)[0])

    def write(self, end):
        if end.peer.handles and not self.is_readable(end.peer):
            super().write(end)

    def deliver(self, end):
        """Polling an end that has nothing waits for what is on its way, and FIONREAD waits for the wake-ups."""
        if end.peer.handles:
            self.is_readable(end.peer)
            with suppress(OSError):
                fcntl.ioctl(end.peer.handles[0], termios.FIONREAD, bytes(4))

    def may_lose(self, end):
        """A hang-up drops the bytes that are too few for VMIN, unless the kernel's own read has taken them."""
        return not end.is_busy and not (end.peer.is_fussy and end.peer.is_busy)
