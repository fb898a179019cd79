"""Blocking reads and writes of a socket that take several tries, and end when the kernel's one call would."""

import _socket
import errno
import os
import select
import socket
from collections.abc import Callable
from typing import Any, NamedTuple

from ...carrier.system import terminals
from ...carrier.system.directions import READ, WRITE
from ...runtime.core.codes import NEVER
from ...runtime.core.reasons import Reason
from ...runtime.io import waits, watches
from . import _sockets
from .diversion import original

Socket = _socket.socket
SIOCATMARK = 0x8905
DONTWAIT, PEEK, WAITALL = int(socket.MSG_DONTWAIT), int(socket.MSG_PEEK), int(socket.MSG_WAITALL)

_recvmsg, _send = original(Socket.recvmsg), original(Socket.send)
_family, _type = vars(Socket)["family"], vars(Socket)["type"]

MODEL = Socket(socket.AF_UNIX)  # what a twin is copied from when there is only a descriptor
MODEL.close()


class SocketWait(waits.Wait):
    """Ends with TimeoutError after `timeout`. Without one it ends with EAGAIN when the kernel's own limit says so."""

    def __init__(self, fd: int, writing: bool, timeout: float | None = None) -> None:
        self.writing = writing
        self.timeout = timeout
        super().__init__([(watches.watch_of(fd), WRITE if writing else READ)], Reason.WRITE if writing else Reason.READ)
        self.restart()

    @classmethod
    def of(cls, sock: Socket, writing: bool) -> "SocketWait":
        fd = Socket.fileno(sock)
        wait = cls(fd, writing, Socket.gettimeout(sock)) if fd >= 0 else None
        if wait is None or Socket.fileno(sock) != fd:
            raise failure(errno.EBADF)
        return wait

    def restart(self) -> None:
        """The time counts from the next sleep."""
        self._has_begun = False

    def attempt(self, method: Callable[..., Any], *args: Any, like: Socket = MODEL) -> Any:
        """One call of a socket's method that does not block. Returns None for EAGAIN."""
        try:
            return watches.attempt(self.watch, _sockets.attempt, (method, like, args))
        except BlockingIOError as error:
            if error.errno != errno.EAGAIN:
                raise
        return None

    def sleep(self, longest: float = NEVER) -> None:
        self._check_time()
        super().sleep(longest)

    def nap(self) -> None:
        self._check_time()
        super().nap()

    def _check_time(self) -> None:
        if not self._has_begun:
            self._has_begun = True
            self.allow(self.timeout or _sockets.kernel_limit(self.watch.fd, self.writing))
        if self.overdue and self.timeout is None:
            raise failure(errno.EAGAIN)


def failure(number: int) -> OSError:
    return OSError(number, os.strerror(number))


def ends_short(error: OSError, moved: int) -> bool:
    """Whether the call returns what it has moved, as the kernel's does. A signal handler's exception has no errno."""
    return moved > 0 and error.errno is not None


def kind_of(sock: Socket) -> tuple[int, int]:
    """The family and the type, without the cost of making them enums."""
    return _family.__get__(sock), _type.__get__(sock)


def is_unix(fd: int) -> bool:
    return _sockets.option(fd, socket.SO_DOMAIN) == socket.AF_UNIX


def is_stream(fd: int) -> bool:
    return _sockets.option(fd, socket.SO_TYPE) == socket.SOCK_STREAM


def send_all(wait: SocketWait, view: memoryview, flags: int = 0, sent: int = 0) -> int:
    """Sends the view from `sent` on. Returns its length, or the count so far if it fails part of the way through."""
    try:
        while sent < len(view) and not (sent and _sockets.holds_error(wait.watch.fd)):
            with view[sent:] as rest:
                count = wait.attempt(_send, rest, flags | DONTWAIT)
            if count is None:
                wait.sleep()
            elif (sent := sent + count) < len(view) and is_unix(wait.watch.fd):
                wait.restart()  # there SO_SNDTIMEO limits each wait for room, and not the call
    except OSError as error:
        if not ends_short(error, sent):
            raise
    return sent


class Message(NamedTuple):
    """What `recvmsg` returns."""

    data: bytes
    ancillary: list[tuple[int, int, bytes]]
    flags: int
    address: Any


def gather(wait: SocketWait, size: int, flags: int = 0, ancillary_size: int = 0) -> Message:
    """A read that waits for as much of a stream as MSG_WAITALL or SO_RCVLOWAT asks for."""
    watch = wait.watch

    def read(count: int, may_block: bool = False) -> Message | None:
        found = wait.attempt(_recvmsg, count, ancillary_size, flags & ~DONTWAIT if may_block else flags | DONTWAIT)
        return found and Message(*found)

    least = size if flags & WAITALL else min(size, _sockets.low_water(watch.fd))
    while (first := read(size)) is None:
        if _has_ended(watch.fd) and (first := read(size, may_block=True)):
            break  # a datagram socket reports its end only to a call that could block
        wait.sleep()
    if not 0 < len(first.data) < least or not is_stream(watch.fd):
        return first
    if flags & PEEK:
        return first if is_unix(watch.fd) else _peek_for(least, wait, first, lambda: read(size))
    parts, count = [first], len(first.data)
    try:
        while count < least and not _is_at_boundary(watch.fd, parts[-1]):
            part = read(size - count)
            if part is None:
                wait.sleep()
            elif part.data:
                parts.append(part)
                count += len(part.data)
            else:
                break
    except OSError as error:
        if not ends_short(error, count):
            raise
    ancillary = first.ancillary + (_rights_in(parts[-1]) if len(parts) > 1 else [])
    return Message(b"".join(part.data for part in parts), ancillary, first.flags | parts[-1].flags, first.address)


def _has_ended(fd: int) -> bool:
    return bool(_sockets.events_of(fd, select.POLLRDHUP) & select.POLLRDHUP)


def _peek_for(least: int, wait: SocketWait, found: Message, peek: Callable[[], Message | None]) -> Message:
    has_ended = False
    while len(found.data) < least and not has_ended:
        try:
            if not (has_ended := _has_ended(wait.watch.fd)):
                wait.sleep()
        except BlockingIOError:
            break
        found = peek() or found
    return found


def _rights_in(message: Message) -> list[tuple[int, int, bytes]]:
    return [item for item in message.ancillary if item[:2] == (socket.SOL_SOCKET, socket.SCM_RIGHTS)]


def _is_at_boundary(fd: int, last: Message) -> bool:
    """No read goes on past descriptors, past the place of urgent data, or into an error."""
    if _rights_in(last) or terminals.ask(fd, SIOCATMARK):
        return True
    if last.flags & socket.MSG_CTRUNC and is_unix(fd) and not _sockets.option(fd, socket.SO_PASSCRED):
        return True  # descriptors came, and there was no room for them
    return _sockets.holds_error(fd) and not terminals.unread(fd)
