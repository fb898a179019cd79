"""Accepting and making connections."""

import errno
import fcntl
import os
import socket
from typing import Any

from ...carrier.system import syscalls
from ...carrier.system.directions import READ, WRITE
from ...runtime.io import watches
from ...runtime.sched.waiting import checkpoint
from ...sync.io.turns import when_ready
from . import _sockets
from .diversion import DECLINED, divert, original
from .lookups import resolved
from .streams import Socket, SocketWait, failure, is_unix

TIMED_OUT = -1  # in place of an errno: the socket's time-out has run out

_accept = original(Socket._accept)  # type: ignore[attr-defined]
_connect_ex = original(Socket.connect_ex)
_fcntl = original(fcntl.fcntl)


def accept(sock: Socket, /) -> Any:
    """It has no MSG_DONTWAIT, and a listener is often shared with other processes, so O_NONBLOCK is not ours to set."""
    fd, timeout = Socket.fileno(sock), Socket.gettimeout(sock)
    if timeout == 0 or _sockets.option(fd, socket.SO_ACCEPTCONN) != 1:
        return DECLINED
    checkpoint()
    if timeout and not os.get_blocking(fd):
        return _sockets.retry(accept_if_ready, sock, (), False)
    if timeout is None and not syscalls.is_ready(fd, READ):
        syscalls.close(_fcntl(fd, fcntl.F_DUPFD_CLOEXEC))  # with no descriptor free, the kernel fails before it waits
    with SocketWait.of(sock, False) as wait:
        return when_ready(wait, READ, _sockets.attempt, _accept, sock, ())


def accept_if_ready(twin: Socket) -> Any:
    """With a time-out CPython waits first, so it lacks a descriptor only when there is a connection."""
    if not syscalls.is_ready(twin.fileno(), READ):
        raise failure(errno.EAGAIN)
    return _accept(twin)


def start_connecting(fd: int, sock: Socket, address: Any) -> int:
    """For a blocking socket. Returns an errno."""
    os.set_blocking(fd, False)
    try:
        return int(_sockets.attempt(fd, _connect_ex, sock, (address,)))
    finally:
        if Socket.fileno(sock) >= 0:
            os.set_blocking(fd, True)


def await_connection(sock: Socket) -> int | None:
    """Waits for a connection that is under way, and returns an errno, TIMED_OUT, or None if SO_SNDTIMEO ran out."""
    with SocketWait.of(sock, True) as wait:
        try:
            while not watches.is_ready(wait.watch, WRITE):
                wait.sleep()
        except BlockingIOError:
            return None
        except TimeoutError:
            if not wait.overdue:  # a signal handler's
                raise
            return TIMED_OUT
        if wait.timeout:
            return _sockets.option(wait.watch.fd, socket.SO_ERROR)  # all that CPython does
        return int(watches.attempt(wait.watch, _sockets.end_connecting, ()))


def await_backlog(sock: Socket, address: Any) -> int:
    """A Unix listener's backlog is full, and no event says when there is room."""
    status = errno.EAGAIN
    with SocketWait.of(sock, True) as wait:
        while status == errno.EAGAIN:
            try:
                wait.nap()
            except BlockingIOError:
                break
            status = watches.attempt(wait.watch, start_connecting, (sock, address))
    return status


def connect_status(sock: Socket, address: Any) -> int | None:
    """Connects and returns an errno, TIMED_OUT, or None to leave the call to CPython."""
    fd, timeout = Socket.fileno(sock), Socket.gettimeout(sock)
    if timeout == 0 or fd < 0 or (timeout is None and not os.get_blocking(fd)):
        return None
    checkpoint()
    address = resolved(sock, address)
    if Socket.fileno(sock) != fd:
        return errno.EBADF
    if timeout:
        status = int(_sockets.attempt(fd, _connect_ex, sock, (address,)))
    elif (status := start_connecting(fd, sock, address)) == errno.EAGAIN and is_unix(fd):
        return await_backlog(sock, address)
    if status == errno.EINPROGRESS or (status == errno.EALREADY and timeout is None):
        outcome = await_connection(sock)
        return status if outcome is None else outcome
    return status


def connect(sock: Socket, address: Any, /) -> Any:
    try:
        status = connect_status(sock, address)
    except (TypeError, OverflowError) as error:  # CPython names the method that it was given a bad address through
        if str(error).startswith("connect_ex("):
            error.args = (str(error).replace("connect_ex(", "connect(", 1),)
        raise
    if status == TIMED_OUT:
        raise TimeoutError("timed out")
    if status:
        raise failure(status)
    return DECLINED if status is None else None


def connect_ex(sock: Socket, address: Any, /) -> Any:
    status = connect_status(sock, address)
    if status == TIMED_OUT:
        return errno.EAGAIN
    return DECLINED if status is None else status


def install() -> None:
    divert(Socket._accept, accept)  # type: ignore[attr-defined]
    divert(Socket.connect, connect)
    divert(Socket.connect_ex, connect_ex)
