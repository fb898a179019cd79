"""Sockets. `_sockets.c` has the calls that carry most traffic, and the means to try any other without blocking."""

import _socket
import errno
import os
import socket
from collections.abc import Callable
from typing import Any

from ...carrier import syscalls
from ...carrier.directions import READ, WRITE
from ...runtime.io import wait_again
from ...runtime.waiting import checkpoint
from ...sync import fd_lock
from . import _sockets
from .diversion import DECLINED, close_waking, divert, divert_everywhere, is_descriptor, original

Socket = _socket.socket
Arguments = tuple[Any, ...]

# With these a call on a blocking socket either never waits, or waits for more than readiness.
UNUSUAL_FLAGS = int(socket.MSG_DONTWAIT | socket.MSG_ERRQUEUE | socket.MSG_OOB | socket.MSG_WAITALL)

_accept = original(Socket._accept)  # type: ignore[attr-defined]
_close = original(_socket.close)
_connect_ex = original(Socket.connect_ex)
_recvmsg_into = original(Socket.recvmsg_into)
_sendmsg = original(Socket.sendmsg)
_sendto = original(Socket.sendto)


class Twin(Socket):
    """A short-lived stand-in for a socket: the same descriptor, and a time-out of zero."""


def retry(method: Callable[..., Any], sock: Socket, args: Arguments, *, writing: bool) -> Any:
    """Calls `method`, which must not block on this socket's descriptor, until it has no need to."""
    checkpoint()
    deadline = 0.0
    while True:
        try:
            return _sockets.attempt(method, sock, args)
        except BlockingIOError as error:
            if error.errno != errno.EAGAIN:
                raise
        deadline = _sockets.park(sock, writing, deadline)


def without_waiting(sock: Socket, args: Arguments, defaults: Arguments) -> Arguments | None:
    """`args`, filled out from `defaults` as far as the flags, which come last there, and with MSG_DONTWAIT set.

    Returns None if the call is not one to park in. A `...` in `defaults` stands for a required argument.
    """
    timeout, position = Socket.gettimeout(sock), len(defaults) - 1
    missing = defaults[len(args) :]
    if timeout == 0 or ... in missing:
        return None
    args += missing
    flags = args[position]
    if not isinstance(flags, int) or (timeout is None and flags & UNUSUAL_FLAGS):
        return None
    return (*args[:position], flags | socket.MSG_DONTWAIT, *args[position + 1 :])


def receiver(builtin: object, defaults: Arguments) -> Callable[..., Any]:
    method = original(builtin)

    def receive(sock: Socket, /, *args: Any) -> Any:
        prepared = without_waiting(sock, args, defaults)
        return DECLINED if prepared is None else retry(method, sock, prepared, writing=False)

    return receive


def accepting_keywords(receive: Callable[..., Any]) -> Callable[..., Any]:
    """For `recv_into` and `recvfrom_into`, the two socket methods that take keywords."""

    def by_position(sock: Socket, /, buffer: Any, nbytes: Any = 0, flags: Any = 0) -> Any:
        return receive(sock, buffer, nbytes, flags)

    return by_position


def recvmsg_into(sock: Socket, /, *args: Any) -> Any:
    prepared = without_waiting(sock, args, (..., 0, 0))
    if prepared is None or not hasattr(args[0], "__iter__"):
        return DECLINED
    buffers = list(args[0])  # an iterator would be empty on the second try
    return retry(_recvmsg_into, sock, (buffers, *prepared[1:]), writing=False)


def send_rest(sock: Socket, buffers: list[Any], sent: int, flags: int) -> int:
    """On a blocking socket the kernel would have sent everything before it returned, so finish the job."""
    if Socket.gettimeout(sock) is not None or sent == sum(memoryview(buffer).nbytes for buffer in buffers):
        return sent
    try:
        return sent + Socket.send(sock, memoryview(b"".join(buffers))[sent:], flags & ~socket.MSG_DONTWAIT)
    except OSError:
        return sent  # as the kernel does: the next call reports the error


def sendto(sock: Socket, /, *args: Any) -> Any:
    if len(args) == 2:
        args = (args[0], 0, args[1])
    prepared = without_waiting(sock, args, (..., 0)) if len(args) == 3 else None
    if prepared is None:
        return DECLINED
    return send_rest(sock, [args[0]], retry(_sendto, sock, prepared, writing=True), prepared[1])


def sendmsg(sock: Socket, /, *args: Any) -> Any:
    prepared = without_waiting(sock, args, (..., (), 0))
    if prepared is None or not all(hasattr(each, "__iter__") for each in prepared[:2]):
        return DECLINED
    buffers, ancillary = list(prepared[0]), list(prepared[1])
    sent = retry(_sendmsg, sock, (buffers, ancillary, *prepared[2:]), writing=True)
    return send_rest(sock, buffers, sent, prepared[2])


def is_ready(sock: Socket, direction: int) -> bool:
    """False for a closed socket, which `park` then reports."""
    fd = Socket.fileno(sock)
    return fd >= 0 and syscalls.is_ready(fd, direction)


def accept(sock: Socket, /) -> Any:
    timeout = Socket.gettimeout(sock)
    if timeout:
        return retry(_accept, sock, (), writing=False)
    if timeout == 0 or not Socket.getsockopt(sock, socket.SOL_SOCKET, socket.SO_ACCEPTCONN):
        return DECLINED
    # accept() has no MSG_DONTWAIT, and a listener is often shared with other processes, so its O_NONBLOCK is not ours
    # to change. Under the lock, no other thread here can take the connection that we saw.
    with fd_lock(Socket.fileno(sock), "r"):
        deadline = 0.0
        while not is_ready(sock, READ):
            deadline = _sockets.park(sock, False, deadline)
        return _accept(sock)


def start_connecting(sock: Socket, address: Any) -> int:
    if Socket.gettimeout(sock) is not None:
        return int(_sockets.attempt(_connect_ex, sock, (address,)))
    fd = Socket.fileno(sock)
    was_blocking = os.get_blocking(fd)
    os.set_blocking(fd, False)
    try:
        return int(_sockets.attempt(_connect_ex, sock, (address,)))
    finally:
        if Socket.fileno(sock) == fd:
            os.set_blocking(fd, was_blocking)


def connect_status(sock: Socket, address: Any) -> int | None:
    """Connects and returns an errno, or None to leave the call to CPython. Raises what the socket's time-out does."""
    timeout = Socket.gettimeout(sock)
    if timeout == 0 or Socket.fileno(sock) < 0:
        return None
    checkpoint()
    status = start_connecting(sock, address)
    if status == errno.EAGAIN and timeout is None:
        return None  # a Unix listener's backlog is full, and no event says when there is room
    if status != errno.EINPROGRESS:
        return status
    deadline = 0.0
    while not is_ready(sock, WRITE):
        try:
            deadline = _sockets.park(sock, True, deadline)
        except BlockingIOError:
            return errno.EINPROGRESS  # SO_SNDTIMEO ran out
    return Socket.getsockopt(sock, socket.SOL_SOCKET, socket.SO_ERROR)


def connect(sock: Socket, address: Any, /) -> Any:
    status = connect_status(sock, address)
    if status:
        raise OSError(status, os.strerror(status))
    return DECLINED if status is None else None


def connect_ex(sock: Socket, address: Any, /) -> Any:
    try:
        status = connect_status(sock, address)
    except TimeoutError:
        return errno.EAGAIN
    return DECLINED if status is None else status


def close(sock: Socket, /) -> None:
    fd = Socket.detach(sock)  # first, so that a woken thread finds the socket closed
    if fd >= 0:
        close_waking(fd, _close, fd)


def close_descriptor(fd: object, /) -> Any:
    return close_waking(fd, _close, fd) if is_descriptor(fd) else DECLINED


def check_layout() -> None:
    probe = Socket(socket.AF_UNIX)
    try:
        probe.settimeout(1.5)
        if _sockets.describe(probe) != (probe.fileno(), 1_500_000_000):
            raise RuntimeError("treadle.patch() does not know how this interpreter lays out a socket")
    finally:
        probe.close()


def install() -> None:
    _sockets.configure(Socket, Twin, DECLINED, checkpoint, wait_again)
    check_layout()
    divert(Socket.recv, _sockets.recv)
    divert(Socket.send, _sockets.send)
    divert(Socket.sendall, _sockets.sendall)
    divert(Socket.recv_into, accepting_keywords(_sockets.recv_into))
    divert(Socket.recvfrom, receiver(Socket.recvfrom, (..., 0)))
    divert(Socket.recvfrom_into, accepting_keywords(receiver(Socket.recvfrom_into, (..., 0, 0))))
    divert(Socket.recvmsg, receiver(Socket.recvmsg, (..., 0, 0)))
    divert(Socket.recvmsg_into, recvmsg_into)
    divert(Socket.sendto, sendto)
    divert(Socket.sendmsg, sendmsg)
    divert(Socket._accept, accept)  # type: ignore[attr-defined]
    divert(Socket.connect, connect)
    divert(Socket.connect_ex, connect_ex)
    divert_everywhere(Socket.close, close)
    divert_everywhere(_socket.close, close_descriptor)
