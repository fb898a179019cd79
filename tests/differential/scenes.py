"""Random sequences of calls. A scene chooses only steps whose outcome does not depend on how threads are scheduled.

So the calls that wait at one end together are all alike, and nothing about an end changes while a call waits there.
"""

import fcntl
import io
import os
import select
import socket
import stat
import struct
import tempfile
import termios
import tty
import zlib
from contextlib import suppress
from functools import partial

STEPS = 24
SHORT, LONG = 0.002, 600.0
FLOOD = bytes(range(251)) * 4000 + b"\xff"  # more than any buffer here holds; only the last byte is 255
TCP_CLOSE = 7
LOOPBACK = ("127.0.0.1", 0)


def number(handle):
    return handle if isinstance(handle, int) else handle.fileno()


def close(handle):
    os.close(handle) if isinstance(handle, int) else handle.close()


def raw(handle, mode):
    return io.FileIO(number(handle), mode, closefd=False)


def into(read, *sizes):
    buffers = [bytearray(size) for size in sizes]
    return read(buffers), buffers


def anonymous(result):
    """Whether there is an address, since ports differ from run to run."""
    return *result[:-1], bool(result[-1])


def poll(handle, mask, seconds):
    """Linux hangs a terminal up in two steps, and a waiter may wake after either. Only POLLHUP is common to both."""
    probe, is_terminal = select.poll(), stat.S_ISCHR(os.fstat(number(handle)).st_mode)
    probe.register(handle, mask)
    found = [events for _, events in probe.poll(seconds * 1000)]
    return [select.POLLHUP if is_terminal and events & select.POLLHUP else events for events in found]


def send_file(handle, data, by_method):
    with tempfile.TemporaryFile() as file:
        file.write(b"skip" + data)
        file.seek(4)
        return handle.sendfile(file, 4) if by_method else os.sendfile(number(handle), file.fileno(), None, len(data))


READS = {
    "os.read": lambda h, n: os.read(number(h), n),
    "os.readv": lambda h, n: into(partial(os.readv, number(h)), 1, n - 1),
    "FileIO.read": lambda h, n: raw(h, "r").read(n),
    "FileIO.readinto": lambda h, n: into(lambda buffers: raw(h, "r").readinto(*buffers), n),
}
RECEIVES = {
    "recv": lambda s, n, flags: s.recv(n, flags),
    "recv_into": lambda s, n, flags: into(lambda buffers: s.recv_into(*buffers, n, flags), n + 1),
    "recvfrom": lambda s, n, flags: anonymous(s.recvfrom(n, flags)),
    "recvfrom_into": lambda s, n, flags: into(lambda buffers: anonymous(s.recvfrom_into(*buffers, 0, flags)), n),
    "recvmsg": lambda s, n, flags: anonymous(s.recvmsg(n, 0, flags)),
    "recvmsg_into": lambda s, n, flags: into(lambda buffers: anonymous(s.recvmsg_into(buffers, 0, flags)), 1, n - 1),
}
WRITES = {
    "os.write": lambda h, data: os.write(number(h), data),
    "os.writev": lambda h, data: os.writev(number(h), [data[:1], data[1:]]),
    "FileIO.write": lambda h, data: raw(h, "w").write(data),
}
SENDS = {
    "send": lambda s, data: s.send(data),
    "sendall": lambda s, data: s.sendall(data),
    "sendmsg": lambda s, data: s.sendmsg([data[:1], data[1:]]),
}
SENDFILES = {"os.sendfile": partial(send_file, by_method=False), "sendfile": partial(send_file, by_method=True)}
WATCHES = {
    "select": lambda h, seconds: list(map(len, select.select([h], [], [], seconds))),
    "select with urgent": lambda h, seconds: list(map(len, select.select([h, h], [], [h], seconds))),
    "select only urgent": lambda h, seconds: list(map(len, select.select([], [], [h], seconds))),
    "poll": lambda h, seconds: poll(h, select.POLLIN | select.POLLPRI, seconds),
    "poll for the end": lambda h, seconds: poll(h, select.POLLRDHUP, seconds),
}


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


class Sockets(Scene):
    modes = ("blocking",) * 3 + ("short time-out", "long time-out", "non-blocking", "O_NONBLOCK", "kernel's limit")
    writes = WRITES | SENDS

    def moves(self):
        return super().moves() | {self.shut_down: 0.4}

    def apply_mode(self, end):
        for sock in end.handles:
            sock.settimeout({"short time-out": SHORT, "long time-out": LONG, "non-blocking": 0}.get(end.mode))
        limit = struct.pack("ll", 0, int(SHORT * 1e6) * (end.mode == "kernel's limit"))
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, limit)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, limit)
        if end.mode == "O_NONBLOCK":
            os.set_blocking(sock.fileno(), False)

    def begin_read(self, end, size):
        if self.random.random() < 0.25:
            return super().begin_read(end, size)
        name, fn = self.pick(RECEIVES)
        peek, waitall = socket.MSG_PEEK, socket.MSG_WAITALL
        flags = self.random.choice([0, 0, 0, 0, peek, waitall, waitall, peek | waitall, socket.MSG_DONTWAIT])
        alone = end.is_fussy or bool(flags & (peek | waitall))
        return self.wait_at(end, f"{name}({size}, {flags!r})", fn, size, flags, alone=alone, is_brief=end.is_brief)

    def shut_down(self, end):
        how = self.random.choice([socket.SHUT_WR, socket.SHUT_RDWR])
        self.step(end, f"shutdown({how})", socket.socket.shutdown, how)


class Streams(Sockets):
    writes = floods = WRITES | SENDS | SENDFILES

    def moves(self):
        return super().moves() | {self.set_low_water: 1}

    def set_low_water(self, end):
        least = self.random.choice([1, 4, 4])
        if not end.is_busy:
            end.is_fussy = least > 1
            self.step(
                end, f"SO_RCVLOWAT={least}", socket.socket.setsockopt, socket.SOL_SOCKET, socket.SO_RCVLOWAT, least
            )


class UnixStreams(Streams):
    pair = staticmethod(socket.socketpair)

    def moves(self):
        return super().moves() | {self.send_descriptor: 1}

    def send_descriptor(self, end):
        self.step(end, "send_fds", socket.send_fds, [self.data()], [0], is_brief=end.is_brief)


class Tcp(Streams):
    def pair(self):
        with socket.create_server(LOOPBACK) as listener:
            ends = socket.create_connection(listener.getsockname()), listener.accept()[0]
        for sock in ends:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 16)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 17)
        return ends

    def moves(self):
        return super().moves() | {self.reset: 0.3}

    def reset(self, end):
        self.step(
            end, "SO_LINGER", socket.socket.setsockopt, socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
        )
        self.close(end)

    def deliver(self, end):
        def is_acknowledged():
            for sock in end.peer.handles[:1]:
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            state, unacknowledged = struct.unpack(
                "B23xI", end.handles[0].getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 28)
            )
            return state == TCP_CLOSE or not unacknowledged

        if end.handles and end.peer:
            self.bench.until(is_acknowledged, "the kernel did not deliver")


class Datagrams(Sockets):
    floods = None
    modes = tuple(mode for mode in Sockets.modes if mode != "long time-out")  # CPython spins in one after `shutdown`

    def data(self):
        return super().data() * (self.random.random() < 0.9)


class Udp(Datagrams):
    def pair(self):
        ends = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(2)]
        for sock in ends:
            sock.bind(LOOPBACK)
        for sock, other in (ends, ends[::-1]):
            sock.connect(other.getsockname())
        return ends

    def may_lose(self, end):
        """A refusal goes to whichever call of the sender's comes first, and the port might go to a stranger."""
        return len(end.handles) > 1


class UnixPackets(Datagrams):
    pair = staticmethod(partial(socket.socketpair, type=socket.SOCK_SEQPACKET))


class UnixDatagrams(Datagrams):
    pair = staticmethod(partial(socket.socketpair, type=socket.SOCK_DGRAM))

    def flood(self):
        """A sender that is not connected waits for room in the receiver's queue."""
        sink, source, filler = (socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) for _ in range(3))
        self.litter += [sink, source, filler]
        sink.bind("")
        address = sink.getsockname()
        while not self.is_full(filler, address):
            self.litter.append(filler := socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        end = End("source", source)
        end.mode = self.random.choice(["blocking", "blocking", "kernel's limit", "short time-out"])
        self.apply_mode(end)
        self.step(end, f"sendto, {end.mode}", socket.socket.sendto, b"last", address, is_brief=end.is_brief)
        self.bench.step("make room", partial(sink.recv, 9))

    def is_full(self, sock, address):
        """Whether a fresh socket is refused at once. If not, it sends until it is."""
        count = 0
        with suppress(BlockingIOError):
            while True:
                count += sock.sendto(b"x", socket.MSG_DONTWAIT, address)
        return not count


class Listeners(Sockets):
    floods = None

    def open(self):
        self.ends = [End(name, socket.socket(self.family)) for name in "ab"]
        for end in self.ends:
            end.handles[0].bind(self.anywhere)
            end.address, end.is_listening, end.clients, end.client = end.handles[0].getsockname(), False, [], None

    def moves(self):
        return {self.read: 5, self.connect: 5, self.listen: 3, self.watch: 1, self.set_mode: 2, self.dup: 1}

    def listen(self, end):
        if not end.is_listening and not end.is_busy:
            end.is_listening = True
            self.step(end, "listen", socket.socket.listen, self.backlog)

    def watch(self, end):
        if end.is_listening:
            super().watch(end)

    def may_starve(self):
        """The kernel's blocking `accept` holds a descriptor in reserve as it waits, and a parked one does not."""
        return not any(end.is_busy for end in self.ends)

    def begin_read(self, end, size):
        def accept(sock):
            self.litter.append(sock.accept()[0])
            return "accepted"

        if end.is_listening or "time-out" not in end.mode:
            self.wait_at(end, "accept", accept, alone=False, is_brief=end.is_brief)

    def connect(self, end):
        """The last client is used again half of the time, whether it was refused or is connected."""
        if end.client is None or end.client.is_busy or self.random.random() < 0.5:
            end.client = End(f"client of {end.name}", socket.socket(self.family))
            end.client.mode = self.random.choice(self.client_modes)
            self.litter += end.client.handles
            self.apply_mode(end.client)
        name, fn = self.pick(self.connects)
        if not any(call.outcome is None for call in end.clients):
            call = self.step(end.client, f"{name}, {end.client.mode}", fn, end.address, is_brief=end.client.is_brief)
            end.client.calls.append(call)
            end.clients.append(call)


class TcpListeners(Listeners):
    family, anywhere, backlog = socket.AF_INET, LOOPBACK, 64
    client_modes = ("blocking", "blocking", "long time-out")
    connects = {  # noqa: RUF012
        "connect": socket.socket.connect,
        "connect_ex": socket.socket.connect_ex,
        "connect by name": lambda sock, address: sock.connect(("localhost", address[1])),
        "MSG_FASTOPEN": lambda sock, address: sock.gettimeout() or sock.sendto(b"hi", socket.MSG_FASTOPEN, address),
    }


class UnixListeners(Listeners):
    family, anywhere, backlog = socket.AF_UNIX, "", 0
    client_modes = ("blocking", "blocking", "long time-out", "kernel's limit")
    connects = {"connect": socket.socket.connect, "connect_ex": socket.socket.connect_ex}  # noqa: RUF012


KINDS = (Pipes, Fifos, Terminals, UnixStreams, Tcp, Udp, UnixPackets, UnixDatagrams, TcpListeners, UnixListeners)
SCENES = {kind.__name__: kind for kind in KINDS}
