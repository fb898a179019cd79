"""The calls that a scene chooses from, each in a form whose result can be compared between runs."""

import io
import os
import select
import stat
import tempfile
from functools import partial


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
