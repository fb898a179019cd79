"""A client's connection to the gunicorn worker, with a time limit on each wait for the client.

gunicorn reads and writes through a `Connection` as if it were the socket. The socket itself stays a blocking one with
no time-out, since the app may take it.

Only a connection's own thread ends it. Another may interrupt its wait for a request, and it then looks once more for
input, so a request that has begun to arrive is never cut.
"""

import errno
import fcntl
import math
import os
import socket
import ssl
import struct
import termios
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import Any, BinaryIO, NoReturn

from ...carrier.system import syscalls
from ...carrier.system.directions import READ
from ...runtime.core.codes import NEVER
from ...runtime.errors import Cancelled
from ...runtime.io.waits import wait_readable, wait_writable
from ...runtime.sched.waiting import checkpoint, is_green
from ...runtime.threads.scopes import timeout

BLOCK = 2**16  # the most bytes to ask for in a call that may wait
RETRY = 0.25  # between tries at a full send buffer: the kernel reports room only when much of it is free
LINGER_SILENCE = 2.0  # a lingering close ends when the client has been silent for this long
LINGER_LIMIT = 30.0  # or after this long, or when the slow client's time runs out


class NoRequest(Exception):
    """The connection ends before the whole head of a request has come."""


class SlowHead(NoRequest):
    """The head began to come, and the client's time ran out."""


class SlowClient(TimeoutError):
    """What the app gets when the client has stalled in the body or in the response."""


class BodyReader:
    """Guards gunicorn's reader, which loses its place at an exception, and may then say that the body has ended."""

    def __init__(self, reader: Any, connection: "Connection") -> None:
        self._reader, self._connection = reader, connection
        self._failure: str | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._reader, name)

    def read(self, size: int) -> Any:
        if self._failure:
            raise ConnectionResetError(errno.ECONNRESET, f"the rest of the request's body was lost to {self._failure}")
        try:
            return self._reader.read(size)
        except BaseException as error:  # the app's own time-out too
            self._failure, self._connection.is_broken = repr(error), True
            raise

    def unread(self) -> float:
        """How many bytes of the body gunicorn has yet to take in, or infinity if it cannot tell."""
        length: float | None = getattr(self._reader, "length", None)
        if length is not None:
            return length
        return math.inf if getattr(self._reader, "parser", True) else 0  # a chunked one drops its parser at the end


class Connection:
    """It is idle until a request's first byte comes, then reads the head, and then has a request until `end_request`.

    `patience` is the slow client's limit in seconds, and `keep_alive` the limit between requests.
    """

    def __init__(self, client: socket.socket, patience: float, keep_alive: float) -> None:
        self._use(client)
        self._patience = patience
        self._keep_alive = keep_alive
        self.idle_since = monotonic()  # infinite while it is not idle
        self.is_new = True  # it has had no request
        self.is_broken = False  # a read or a write has failed, so no further request can be trusted
        self._idle_wait: timeout | None = None
        self._request: Any = None
        self._body: Any = None  # its `BodyReader`, which is kept here since a hook may replace the body
        self._deadline: float | None = None  # for the rest of a head, or of a body that nobody wants
        self._written = 0  # of a response that is under way
        self._lingers = False  # the client may have been sent something that a reset could destroy
        self._is_aborted = False
        self._gathered: bytes | None = None  # the output that `send_together` is holding back

    def _use(self, client: socket.socket) -> None:
        self.socket = client
        self._tls = client if isinstance(client, ssl.SSLSocket) else None
        self.gettimeout, self.settimeout = client.gettimeout, client.settimeout  # looked up for each request

    def __getattr__(self, name: str) -> Any:
        return getattr(self.socket, name)

    # For other threads

    def dismiss(self, idle_since: float) -> bool:
        """If it has been idle since that time, has it close unless a request has come. Returns whether it had been."""
        wait = self._idle_wait  # first, so that it cannot belong to a later idle spell
        if wait is None or self.idle_since > idle_since:
            return False
        wait._cancel()
        return True

    @property
    def is_responding(self) -> bool:
        return self._request is not None and self._written > 0

    def reset_at_close(self) -> None:
        """Has a response under way end in a reset, so that it cannot pass for whole, even if the process dies."""
        if self.is_responding:
            with suppress(OSError):
                self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))

    # For the worker

    def start_tls(self, context: ssl.SSLContext, suppress_ragged_eofs: bool) -> str | None:
        """Shakes hands, and returns the protocol that was agreed, if any."""
        self._await_input(1, socket.MSG_PEEK)
        client = context.wrap_socket(
            self.socket, server_side=True, do_handshake_on_connect=False, suppress_ragged_eofs=suppress_ragged_eofs
        )
        self._use(client)
        try:
            with timeout(self._patience):
                client.do_handshake()
        except ssl.SSLError:
            self._lingers = True  # for the alert that says why
            raise
        self.idle_since = monotonic()
        return client.selected_alpn_protocol()

    def hand_over(self) -> socket.socket:
        """Returns the socket, for a protocol that has its own time limits. `end` is still to be called."""
        self.idle_since, self._lingers = NEVER, True
        return self.socket

    def begin_request(self, request: Any) -> None:
        self._request = request
        self._body = request.body.reader = BodyReader(request.body.reader, self)
        self._deadline = None
        self._written = 0
        self.is_new = False
        self._lingers = True  # the app may write to the socket itself

    def has_next_request(self) -> bool:
        """Whether input is known to have come that lies beyond the body of this request."""
        unread = self._body.unread()
        buffered = len(self._request.unreader.buf.getvalue()) + (self._tls.pending() if self._tls else 0)
        return buffered > unread or (unread == 0 and self._has_input())

    def send_together(self, write: Callable[[bytes], None], part: bytes) -> None:
        """Calls `write(part)`. If that sends a head and a short body, they take one system call and one packet."""
        self._gathered = b""
        try:
            write(part)
        finally:
            self._flush()

    def end_response(self) -> None:
        self._written = 0

    def end_request(self) -> bool:
        """Returns whether the connection can have another."""
        request = self._request
        if self.gettimeout() is not None:  # the app has set one
            self.settimeout(None)
        if self.is_broken or (self._body.unread() and not self._discard_body()):
            return False
        self._request = self._body = self._deadline = None
        if not request.unreader.buf.getvalue():
            self.idle_since = monotonic()
        return True

    def abort(self) -> None:
        """Cuts the response, and has `end` close at once."""
        self.is_broken = self._is_aborted = True
        self.reset_at_close()

    def end(self) -> None:
        self.idle_since = NEVER
        self._request = self._body = None
        try:
            if self._lingers and not self._is_aborted:
                with suppress(OSError):
                    self._linger()
        finally:
            self.socket.close()

    # For gunicorn, as a socket

    def recv(self, size: int) -> bytes:
        """Never returns an empty string, which gunicorn would take for the end of the body."""
        if self._request is not None:
            return self._read_body(size)
        if self.idle_since == NEVER:
            return self._read_head(size)
        if self._tls is None:
            return self._await_input(size, 0)
        if not self._tls.pending():
            self._await_input(1, socket.MSG_PEEK)  # OpenSSL would say nothing until a whole record had come
        self.idle_since = NEVER
        return self._read_head(size)

    def send(self, data: bytes) -> int:
        self.sendall(data)
        return len(data)

    def sendall(self, data: bytes) -> None:
        if self._gathered is not None:
            if len(data) <= BLOCK:
                self._gathered += data
                return
            self._flush()
        if self._is_aborted:
            raise BrokenPipeError(errno.EPIPE, "the worker has given up on this response")
        self._lingers = True
        self._written += len(data)
        try:
            if self._written > BLOCK:
                view = memoryview(data)
                self._write(lambda sent: self._send_some(view[sent:]), len(view))
            else:
                with timeout(self._patience):
                    self.socket.sendall(data)
        except Cancelled:  # the app may go on after its own time-out, but gunicorn counts the data as sent
            self.abort()
            raise
        except TimeoutError as error:
            if _is_from_block(error):
                self._abandon_response()
            raise

    def sendfile(self, file: BinaryIO, offset: int, count: int) -> None:
        self._written += count
        former = self.socket.gettimeout()
        self.socket.settimeout(0)
        try:
            self._write(lambda sent: self._send_some_of(file, offset + sent, count - sent), count)
        finally:
            self.socket.settimeout(former)

    def close(self) -> None:
        """Does nothing: the worker calls `end`."""

    # Reading

    def _await_input(self, size: int, flags: int) -> bytes:
        """The idle wait. It reads beneath TLS."""
        try:
            self._idle_wait = timeout(self._patience if self.is_new else self._keep_alive)
            with self._idle_wait:
                data = socket.socket.recv(self.socket, size, flags)
        except TimeoutError as error:
            if not _is_from_block(error):
                raise
            data = socket.socket.recv(self.socket, size, flags) if self._has_input() else b""
        self.idle_since = NEVER
        if not data:
            self._lingers = self._lingers and self._is_sending()
            raise NoRequest
        return data

    def _read_head(self, size: int) -> bytes:
        if self._deadline is None:
            self._deadline = monotonic() + self._patience
        data = self._read(size)
        if data is None:
            raise SlowHead(f"the head of the request took more than {self._patience:g} s")
        if not data:
            raise NoRequest
        return data

    def _read_body(self, size: int) -> bytes:
        data = self._read(size)
        if data is None:
            raise SlowClient(f"the client sent none of the request's body for {self._patience:g} s")
        if not data:
            raise ConnectionResetError(errno.ECONNRESET, "the client left before the end of the request's body")
        return data

    def _discard_body(self) -> bool:
        """Reads what the app has left, and returns whether that reached the end."""
        self._deadline = monotonic() + self._patience
        try:
            while self._body.read(BLOCK):
                pass
        except Exception:  # the client has its response, so there is nobody to tell
            return False
        return True

    def _read(self, size: int) -> bytes | None:
        """Returns None if the client's time runs out."""
        try:
            with timeout(self._patience if self._deadline is None else max(0, self._deadline - monotonic())):
                if not is_green() and not (self._tls and self._tls.pending()):
                    wait_readable(self.socket)  # an OS thread's `recv` cannot be cancelled
                return self.socket.recv(size)
        except TimeoutError as error:
            if not _is_from_block(error):
                raise
            return None

    def _has_input(self) -> bool:
        return self.socket.fileno() >= 0 and syscalls.is_ready(self.socket.fileno(), READ)

    # Writing

    def _flush(self) -> None:
        gathered, self._gathered = self._gathered, None
        if gathered:
            self.sendall(gathered)

    def _write(self, send_some: Callable[[int], int], count: int) -> None:
        """Calls `send_some(bytes sent so far)` until `count` bytes have gone, or it has none left to send."""
        sent, deadline = 0, monotonic() + self._patience
        while sent < count:
            try:
                with timeout(RETRY):
                    try:
                        progress = send_some(sent)
                    except BlockingIOError:
                        wait_writable(self.socket)
                        continue
            except TimeoutError as error:
                if not _is_from_block(error):
                    raise
                if monotonic() >= deadline:
                    self._abandon_response()
            else:
                if not progress:
                    self.is_broken = True
                    return
                sent, deadline = sent + progress, monotonic() + self._patience
                checkpoint()

    def _send_some(self, data: memoryview) -> int:
        if self._tls:  # this returns when all has gone. If it is cancelled, the same call goes on from where it was.
            return self._tls.send(data[:BLOCK])
        return self.socket.send(data, socket.MSG_DONTWAIT)  # one that waited would lose its count if cancelled

    def _send_some_of(self, file: BinaryIO, offset: int, count: int) -> int:
        try:
            return os.sendfile(self.socket.fileno(), file.fileno(), offset, min(count, 2**30))
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP):
                raise
        return self.socket.send(os.pread(file.fileno(), min(count, BLOCK), offset))  # not every file system can

    def _abandon_response(self) -> NoReturn:
        self.abort()
        raise SlowClient(f"the client took none of the response for {self._patience:g} s") from None

    # Closing

    def _linger(self) -> None:
        """Input that meets a closed socket is answered with a reset, which destroys what the client has not read.

        So this ends our side alone, and discards input until the client closes, or falls silent with all that we sent.
        """
        self.socket.shutdown(socket.SHUT_WR)  # a TLS socket is a plain one from here on
        self.socket.settimeout(LINGER_SILENCE)
        with timeout(min(self._patience, LINGER_LIMIT)):
            while True:
                try:
                    if not self.socket.recv(BLOCK):
                        return
                except TimeoutError:
                    if not self._is_sending():
                        return

    def _is_sending(self) -> bool:
        """Whether the kernel holds output that the client has not acknowledged."""
        return any(fcntl.ioctl(self.socket, termios.TIOCOUTQ, bytes(4)))


def _is_from_block(error: TimeoutError) -> bool:
    """Whether a `timeout` block raised it, and not the network, or a time-out that the app has set on the socket."""
    return isinstance(error.__cause__, Cancelled)
