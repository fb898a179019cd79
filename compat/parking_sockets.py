"""Sockets whose calls park the thread although the standard library is not patched, for `serve` to give to handlers.

The descriptor is non-blocking, and the socket keeps the time-out that its user sees.
"""

import socket
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

from ..carrier.base import guard
from ..runtime.core import deadlines
from ..runtime.core.codes import NEVER
from ..runtime.io.waits import wait_readable, wait_writable
from ..runtime.sched.waiting import checkpoint

try:
    from ssl import SSLWantReadError, SSLWantWriteError
except ImportError:  # this Python was built without OpenSSL
    SSLWantReadError = SSLWantWriteError = BlockingIOError  # type: ignore[misc, assignment]

DONT_WAIT = getattr(socket, "MSG_DONTWAIT", 0)  # Windows has none
Wait = Callable[[Any, float], None]
Base = socket.socket if TYPE_CHECKING else object


class Parking(Base):  # type: ignore[misc, valid-type]
    """Goes in front of `socket.socket` or `ssl.SSLSocket`."""

    _time_limit: float | None = None

    def gettimeout(self) -> float | None:
        return self._time_limit

    def settimeout(self, value: float | None, /) -> None:
        limit = None if value is None else deadlines.seconds(value, "the time-out")
        if limit is not None and limit < 0:
            raise ValueError("Timeout value out of range")
        self._time_limit = limit

    def getblocking(self) -> bool:
        return self._time_limit != 0

    def setblocking(self, flag: bool, /) -> None:
        self.settimeout(None if flag else 0)

    timeout = property(gettimeout)

    def _deadline(self, flags: int = 0) -> float:
        """0 if the call is not to wait."""
        if self._time_limit == 0 or flags & DONT_WAIT:
            return 0
        return NEVER if self._time_limit is None else guard.now() + self._time_limit

    def _retry(self, wait: Wait, deadline: float, call: Callable[..., Any], *args: Any) -> Any:
        if not deadline:
            return call(*args)
        checkpoint()
        while True:
            try:
                return call(*args)
            except BlockingIOError:
                needed = wait
            except SSLWantReadError:
                needed = wait_readable
            except SSLWantWriteError:
                needed = wait_writable
            try:
                needed(self, deadline - guard.now())
            except TimeoutError:
                raise TimeoutError("timed out") from None

    def recv(self, size: int = 1024, flags: int = 0) -> bytes:
        if flags & socket.MSG_WAITALL:
            buffer = bytearray(size)
            return bytes(buffer[: self.recv_into(buffer, size, flags)])
        data: bytes = self._retry(wait_readable, self._deadline(flags), super().recv, size, flags)
        return data

    def recv_into(self, buffer: Any, nbytes: int = 0, flags: int = 0) -> int:
        deadline, call = self._deadline(flags), super().recv_into
        wanted = nbytes or memoryview(buffer).nbytes
        received: int = self._retry(wait_readable, deadline, call, buffer, wanted, flags)
        if flags & socket.MSG_WAITALL and not flags & socket.MSG_PEEK and deadline == NEVER:
            with memoryview(buffer) as view, view.cast("B") as space:
                while received < wanted:
                    with space[received:wanted] as part:
                        if not (more := self._retry(wait_readable, NEVER, call, part, 0, flags)):
                            break
                    received += more
        return received

    def recvfrom(self, size: int, flags: int = 0, /) -> Any:
        return self._retry(wait_readable, self._deadline(flags), super().recvfrom, size, flags)

    def recvfrom_into(self, buffer: Any, nbytes: int = 0, flags: int = 0) -> Any:
        return self._retry(wait_readable, self._deadline(flags), super().recvfrom_into, buffer, nbytes, flags)

    def recvmsg(self, size: int, room: int = 0, flags: int = 0, /) -> Any:
        return self._retry(wait_readable, self._deadline(flags), super().recvmsg, size, room, flags)

    def recvmsg_into(self, buffers: Any, room: int = 0, flags: int = 0, /) -> Any:
        return self._retry(wait_readable, self._deadline(flags), super().recvmsg_into, list(buffers), room, flags)

    def send(self, data: Any, flags: int = 0) -> int:
        sent: int = self._retry(wait_writable, self._deadline(flags), super().send, data, flags)
        return sent

    def sendall(self, data: Any, flags: int = 0) -> None:
        deadline, sent = self._deadline(flags), 0
        with memoryview(data) as view, view.cast("B") as rest:
            while sent < len(rest):
                with rest[sent:] as part:  # or a traceback would keep the caller's buffer from being resized
                    sent += self._retry(wait_writable, deadline, super().send, part, flags)

    def sendmsg(self, buffers: Any, ancillary: Any = (), flags: int = 0, /, *address: Any) -> Any:
        arguments = list(buffers), list(ancillary), flags, *address
        return self._retry(wait_writable, self._deadline(flags), super().sendmsg, *arguments)

    def sendfile(self, file: Any, offset: int = 0, count: int | None = None) -> Any:
        return self._sendfile_use_send(file, offset, count)  # the other way waits in a selector of its own


class ParkingTLS(Parking):
    """`SSLSocket` receives through `read`."""

    def read(self, len: int = 1024, buffer: Any = None) -> Any:
        return self._retry(wait_readable, self._deadline(), super().read, len, buffer)

    def write(self, data: Any) -> Any:
        return self._retry(wait_writable, self._deadline(), super().write, data)

    def do_handshake(self, block: bool = False) -> None:
        self._retry(wait_readable, self._deadline() or (NEVER if block else 0), super().do_handshake)

    def unwrap(self) -> Any:
        return self._retry(wait_readable, self._deadline(), super().unwrap)


class ParkingSocket(Parking, socket.socket):
    pass


@cache
def _with_parking(kind: type) -> type:
    return type(f"Parking{kind.__name__}", (ParkingTLS, kind), {"__module__": __name__})


def parking(connection: socket.socket) -> socket.socket:
    """A socket that takes the place of this one, which is a plain socket or an `SSLSocket`."""
    time_limit = connection.gettimeout()
    if hasattr(connection, "do_handshake"):
        kind: type = type(connection)
        connection.__class__ = _with_parking(kind)  # only a context can make one
    else:
        connection = ParkingSocket(connection.family, connection.type, connection.proto, connection.detach())
    socket.socket.setblocking(connection, False)
    connection.settimeout(time_limit)
    return connection
