"""Scenes on streams, datagrams and listeners, over loopback and Unix sockets."""

import os
import socket
import struct
from contextlib import suppress
from functools import partial

from calls import RECEIVES, SENDFILES, SENDS, WRITES
from scene import LONG, SHORT, End, Scene

TCP_CLOSE = 7
LOOPBACK = ("127.0.0.1", 0)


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
