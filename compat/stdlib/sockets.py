"""Sockets. `_sockets.c` has the calls that carry most traffic, and the means to try any other without blocking."""

import _socket
import errno
import os
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ...carrier.system.directions import READ
from ...runtime.io import waits, watches
from ...runtime.sched.waiting import checkpoint
from . import _sockets, connections, disk, sendfile, streams
from .buffers import Room
from .diversion import DECLINED, close_waking, divert, divert_everywhere, is_descriptor, original
from .lookups import resolved
from .streams import DONTWAIT, Message, Socket, SocketWait

Arguments = tuple[Any, ...]

# With these a call on a blocking socket is left to the kernel. It does not wait, except to send urgent data.
UNUSUAL_FLAGS = int(socket.MSG_DONTWAIT | socket.MSG_ERRQUEUE | socket.MSG_OOB)
FASTOPEN = int(socket.MSG_FASTOPEN)
TRUNC = int(socket.MSG_TRUNC)  # makes the count differ from what was copied, which gathering into a buffer cannot tell

_close = original(_socket.close)
_sendmsg = original(Socket.sendmsg)
_sendto = original(Socket.sendto)
_shutdown = original(Socket.shutdown)


class Twin(Socket):
    """A short-lived stand-in for a socket: the same descriptor, and a time-out of zero."""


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
    if not isinstance(flags, int) or not 0 <= flags < 2**31 or (timeout is None and flags & UNUSUAL_FLAGS):
        return None
    return (*args[:position], flags | DONTWAIT, *args[position + 1 :])


def receiver(builtin: object, defaults: Arguments, gathering: Callable[..., Any]) -> Callable[..., Any]:
    """`gathering` does the method's work when a blocking read waits for more than the first bytes."""
    method = original(builtin)

    def receive(sock: Socket, /, *args: Any) -> Any:
        prepared = without_waiting(sock, args, defaults)
        if prepared is None or len(prepared) > len(defaults):
            return DECLINED
        checkpoint()
        if _sockets.is_plain_read(Socket.fileno(sock), prepared[-1]):
            return _sockets.retry(method, sock, prepared, False)
        with SocketWait.of(sock, False) as wait:
            if wait.timeout is None:
                return gathering(wait, *prepared)
            # CPython waits until the socket is readable, which SO_RCVLOWAT puts off, and then takes what there is.
            while (
                not watches.is_ready(wait.watch, READ) or (result := wait.attempt(method, *prepared, like=sock)) is None
            ):
                wait.sleep()
            return result

    return receive


def gather_bytes(shape: Callable[[Message], Any]) -> Callable[..., Any]:
    def gathering(wait: SocketWait, size: Any, *rest: Any) -> Any:
        *ancillary_size, flags = rest
        if not isinstance(size, int) or size <= 0:
            return DECLINED
        return shape(streams.gather(wait, size, flags, *ancillary_size))

    return gathering


def gather_into(shape: Callable[[int, Message], Any]) -> Callable[..., Any]:
    def gathering(wait: SocketWait, buffer: Any, size: Any, flags: int) -> Any:
        with Room([buffer]) as room:
            if not room.size or not isinstance(size, int) or not 0 <= size <= room.size or flags & TRUNC:
                return DECLINED
            message = streams.gather(wait, size or room.size, flags)
            return shape(room.fill(message.data), message)

    return gathering


def gather_message_into(wait: SocketWait, buffers: list[Any], ancillary_size: Any, flags: int) -> Any:
    with Room(buffers) as room:
        if not room.size or flags & TRUNC:
            return DECLINED
        message = streams.gather(wait, room.size, flags, ancillary_size)
        return room.fill(message.data), *message[1:]


def accepting_keywords(receive: Callable[..., Any]) -> Callable[..., Any]:
    """For `recv_into` and `recvfrom_into`, the two socket methods that take keywords."""

    def by_position(sock: Socket, /, buffer: Any, nbytes: Any = 0, flags: Any = 0) -> Any:
        return receive(sock, buffer, nbytes, flags)

    return by_position


def listing_buffers(receive: Callable[..., Any]) -> Callable[..., Any]:
    """For `recvmsg_into`. An iterator would be empty on the second try."""
    method = original(Socket.recvmsg_into)

    def with_list(sock: Socket, /, *args: Any) -> Any:
        if not args or not hasattr(args[0], "__iter__"):
            return DECLINED
        args = (list(args[0]), *args[1:])
        result = receive(sock, *args)
        return method(sock, *args) if result is DECLINED else result

    return with_list


def send_message(method: Callable[..., Any], sock: Socket, args: Arguments, buffers: list[Any], flags: int) -> int:
    """`sendto` or `sendmsg`."""
    checkpoint()
    is_blocking = Socket.gettimeout(sock) is None
    if flags & FASTOPEN and is_blocking:
        sent = send_connecting(method, sock, args)
    elif streams.kind_of(sock) == (socket.AF_UNIX, socket.SOCK_DGRAM) and (method is _sendto or len(args) > 3):
        return send_unix_datagram(method, sock, args)
    else:
        sent = _sockets.retry(method, sock, args, True)
    if not is_blocking or sent == sum(memoryview(buffer).nbytes for buffer in buffers):
        return int(sent)
    with SocketWait.of(sock, True) as wait:  # the kernel would have sent everything before it returned
        return streams.send_all(wait, memoryview(b"".join(buffers)), flags & ~FASTOPEN, sent)


def send_connecting(method: Callable[..., Any], sock: Socket, args: Arguments) -> int:
    """MSG_FASTOPEN connects as well. Returns how much went with the first packet."""
    sent, status = 0, errno.EINPROGRESS
    try:
        sent = _sockets.retry(method, sock, args, True)
    except BlockingIOError as error:
        if error.errno not in (errno.EINPROGRESS, errno.EALREADY):
            raise
        status = error.errno
    if streams.is_stream(Socket.fileno(sock)):
        outcome = connections.await_connection(sock)
        if outcome or (outcome is None and not sent):
            raise streams.failure(outcome or status)
    return sent


def send_unix_datagram(method: Callable[..., Any], sock: Socket, args: Arguments) -> int:
    """Only a sender that is connected to a full queue is told when it has room. Others hear their own failed tries."""
    try:
        return int(_sockets.attempt(Socket.fileno(sock), method, sock, args))
    except BlockingIOError:
        pass
    with SocketWait.of(sock, True) as wait:
        while (sent := wait.attempt(method, *args, like=sock)) is None:
            wait.nap()
    return int(sent)


def sendto(sock: Socket, /, *args: Any) -> Any:
    if len(args) == 2:
        args = (args[0], 0, args[1])
    prepared = without_waiting(sock, args, (..., 0)) if len(args) == 3 else None
    if prepared is None:
        return DECLINED
    data, flags, address = prepared
    return send_message(_sendto, sock, (data, flags, resolved(sock, address)), [data], flags)


def sendmsg(sock: Socket, /, *args: Any) -> Any:
    prepared = without_waiting(sock, args, (..., (), 0))
    if prepared is None or not all(hasattr(each, "__iter__") for each in prepared[:2]):
        return DECLINED
    buffers, ancillary = list(prepared[0]), list(prepared[1])
    flags, addresses = prepared[2], [resolved(sock, address) for address in prepared[3:]]
    return send_message(_sendmsg, sock, (buffers, ancillary, flags, *addresses), buffers, flags)


def setsockopt(sock: Socket, /, *args: Any) -> Any:
    if args[:2] == (socket.SOL_SOCKET, socket.SO_RCVLOWAT):
        _sockets.heed_low_water()
    return DECLINED


def find_low_water() -> None:
    """In the sockets that are older than the patch."""
    with suppress(OSError):
        if any(_sockets.option(int(name), socket.SO_RCVLOWAT) > 1 for name in os.listdir("/proc/self/fd")):
            _sockets.heed_low_water()


def shutdown(sock: Socket, how: Any, /) -> None:
    _shutdown(sock, how)
    watches.stopped_sending(Socket.fileno(sock))


def close(sock: Socket, /) -> None:
    fd = Socket.detach(sock)  # first, so that a woken thread finds the socket closed
    if fd >= 0:
        close_waking(fd, _close, fd)


def close_descriptor(fd: object, /) -> Any:
    if not is_descriptor(fd):
        return DECLINED
    disk.forget(fd)
    return close_waking(fd, _close, fd)


def check_layout() -> None:
    probe = Socket(socket.AF_UNIX)
    try:
        probe.settimeout(1.5)
        if _sockets.describe(probe) != (probe.fileno(), 1_500_000_000):
            raise RuntimeError("treadle.patch() does not know how this interpreter lays out a socket")
    finally:
        probe.close()


def install() -> None:
    recv = receiver(Socket.recv, (..., 0), gather_bytes(lambda message: message.data))
    recvfrom = receiver(Socket.recvfrom, (..., 0), gather_bytes(lambda message: (message.data, message.address)))
    recv_into = receiver(Socket.recv_into, (..., 0, 0), gather_into(lambda count, _: count))
    recvfrom_into = receiver(Socket.recvfrom_into, (..., 0, 0), gather_into(lambda n, message: (n, message.address)))
    waiting = waits.wait_again, waits.wait_for_news, watches.release
    _sockets.configure(Socket, Twin, DECLINED, checkpoint, *waiting, recv, recv_into)
    check_layout()
    divert(Socket.recv, _sockets.recv)
    divert(Socket.send, _sockets.send)
    divert(Socket.sendall, _sockets.sendall)
    divert(Socket.recv_into, accepting_keywords(_sockets.recv_into))
    divert(Socket.recvfrom, recvfrom)
    divert(Socket.recvfrom_into, accepting_keywords(recvfrom_into))
    divert(Socket.recvmsg, receiver(Socket.recvmsg, (..., 0, 0), gather_bytes(tuple)))
    divert(Socket.recvmsg_into, listing_buffers(receiver(Socket.recvmsg_into, (..., 0, 0), gather_message_into)))
    divert(Socket.sendto, sendto)
    divert(Socket.sendmsg, sendmsg)
    divert_everywhere(Socket.setsockopt, setsockopt)
    divert_everywhere(Socket.shutdown, shutdown)
    divert_everywhere(Socket.close, close)
    divert_everywhere(_socket.close, close_descriptor)
    find_low_water()
    connections.install()
    sendfile.install()
