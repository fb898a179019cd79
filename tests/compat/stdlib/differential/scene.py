"""Random sequences of calls. A scene chooses only steps whose outcome does not depend on how threads are scheduled.

So the calls that wait at one end together are all alike, and nothing about an end changes while a call waits there.
"""

import os
import zlib
from functools import partial

from calls import READS, SENDFILES, WATCHES, WRITES, close, number

STEPS = 24
SHORT, LONG = 0.002, 600.0
FLOOD = bytes(range(251)) * 4000 + b"\xff"  # more than any buffer here holds; only the last byte is 255


class End:
    """An open file, and the descriptors or socket objects that stand for it."""

    def __init__(self, name, handle):
        self.name, self.handles = name, [handle] if handle is not None else []
        self.peer = None
        self.mode = "blocking"
        self.is_fussy = False  # a read may take some bytes and wait for more
        self.calls = []
        self.again = None  # starts another call like those that are waiting, if they may have company
        self.by_number = False  # what is waiting looks its descriptor up again as it goes

    @property
    def is_busy(self):
        return any(call.outcome is None for call in self.calls)

    @property
    def is_brief(self):
        return self.mode in ("short time-out", "kernel's limit", "VTIME")


class Scene:
    modes = ("blocking", "blocking", "O_NONBLOCK")
    writes = WRITES
    floods = WRITES

    def __init__(self, bench, random):
        self.bench, self.random = bench, random
        self.ends, self.litter = [], []

    def play(self):
        try:
            self.open()
            moves = self.moves()
            for _ in range(10 * STEPS):
                end = self.random.choice(self.ends)
                move = self.random.choices(list(moves), list(moves.values()))[0]
                if end.handles and len(self.bench.log) < STEPS:
                    move(end)
            self.flood()
        finally:
            self.bench.finish(self.close_all)

    def open(self):
        for name in "ab":
            ends = [End(f"{name}{index}", handle) for index, handle in enumerate(self.pair())]
            ends[0].peer, ends[1].peer = ends[::-1]
            self.ends += ends

    def moves(self):
        return {
            self.read: 8,
            self.write: 8,
            self.watch: 2,
            self.set_mode: 2,
            self.dup: 1,
            self.dup2: 1,
            self.close: 0.5,
        }

    def close_all(self):
        for handle in [*self.litter, *(handle for end in self.ends for handle in end.handles)]:
            close(handle)

    def step(self, end, name, fn, *args, may_starve=False, **options):
        handle, starved = self.random.choice(end.handles), may_starve and self.random.random() < 0.15
        deliver = partial(self.deliver, end)
        return self.bench.step(
            f"{end.name}: {name}", partial(fn, handle, *args), starved=starved, deliver=deliver, **options
        )

    def deliver(self, end):
        pass

    def pick(self, table):
        return self.random.choice(list(table.items()))

    def wait_at(self, end, name, fn, *args, alone, is_brief, by_number=False):
        def start():
            end.calls.append(self.step(end, name, fn, *args, may_starve=self.may_starve(), is_brief=is_brief))

        end.again, end.by_number = None if alone else start, by_number or end.mode == "long time-out"
        start()

    def may_starve(self):
        return True

    def read(self, end):
        if not end.is_busy:
            self.begin_read(end, self.random.choice([1, 2, 5, 40]))
        elif end.again:
            end.again()

    def begin_read(self, end, size):
        name, fn = self.pick(READS)
        self.wait_at(end, f"{name}({size})", fn, size, alone=end.is_fussy, is_brief=end.is_brief)

    def watch(self, end):
        (name, fn), seconds = self.pick(WATCHES), self.random.choice([SHORT, LONG])
        if not end.is_busy:
            self.wait_at(end, f"{name}({seconds})", fn, seconds, alone=False, is_brief=seconds == SHORT, by_number=True)

    def data(self):
        return bytes(self.random.choices(b"abcdefgh\n", k=self.random.choice([1, 2, 3, 7])))

    def write(self, end):
        (name, fn), data = self.pick(self.writes), self.data()
        self.step(end, f"{name}({data})", fn, data, may_starve=name not in SENDFILES, is_brief=end.is_brief)

    def set_mode(self, end):
        if not end.is_busy:
            end.mode = self.random.choice(self.modes)
            self.step(end, end.mode, lambda _: self.apply_mode(end))

    def apply_mode(self, end):
        os.set_blocking(number(end.handles[0]), end.mode != "O_NONBLOCK")

    def dup(self, end):
        self.step(end, "dup", lambda h: end.handles.append(os.dup(h) if isinstance(h, int) else h.dup()))
        if end.mode == "O_NONBLOCK":
            os.set_blocking(number(end.handles[0]), False)  # `socket.dup` has cleared it

    def dup2(self, end):
        other, inheritable = self.random.choice(self.ends), self.random.random() < 0.5
        if other is end or not other.handles or not end.mode == other.mode == "blocking" or not self.may_lose(end):
            return
        if not (end.is_busy and (end.by_number or len(end.handles) > 1)):

            def replace(handle):
                os.dup2(number(other.handles[0]), number(handle), inheritable)
                end.handles.remove(handle)
                other.handles.append(handle)
                return os.get_inheritable(number(handle))

            self.step(end, f"dup2 from {other.name}", replace)

    def may_lose(self, end):
        return True

    def close(self, end):
        if not end.is_busy and self.may_lose(end):
            self.step(end, "close", lambda handle: (end.handles.remove(handle), close(handle)))

    def flood(self):
        """A write that must wait. The other end then reads it all, or goes away."""
        if not self.floods:
            return
        self.ends[:0] = pair = [End(name, handle) for name, handle in zip(("sink", "source"), self.pair(), strict=True)]
        sink, source = pair
        self.connect_fifo(sink, source)
        self.set_mode(source)
        name, fn = self.pick(self.floods)
        if name == "sendfile" and source.mode in ("kernel's limit", "O_NONBLOCK"):
            return  # CPython goes on for ever, by number

        def write(handle):
            count = fn(handle, FLOOD)
            return "a part" if count and count < len(FLOOD) else count

        def drain(handle):
            data = bytearray()
            while not data.endswith(FLOOD[-1:]):
                data += os.read(number(handle), 1 << 16)
            return len(data), zlib.crc32(data)

        writer = self.bench.step(f"flood by {name}", partial(write, source.handles[0]), is_brief=source.is_brief)
        if writer.outcome is None:
            writer.is_brief = True
            if self.random.random() < 0.6:
                self.bench.step("drain", partial(drain, sink.handles[0]), is_brief=True)
            else:
                self.bench.step("close the sink", partial(close, sink.handles.pop()))
                self.bench.step("write again", partial(WRITES["os.write"], source.handles[0], b"x"))

    def connect_fifo(self, sink, source):
        pass
