from _socket import socket
from collections.abc import Callable
from typing import Any

def configure(
    socket_type: type[socket],
    twin_type: type[socket],
    declined: object,
    checkpoint: Callable[[], object],
    wait_again: Callable[[socket, int, bool, float | None, int], object],
    wait_for_news: Callable[[socket, int, bool, float, int], object],
    release: Callable[[Any], object],
    unusual_recv: Callable[..., object],
    unusual_recv_into: Callable[..., object],
    /,
) -> None:
    """Must come before any other call. `twin_type` must allow weak references."""

def describe(sock: socket, /) -> tuple[int, int]:
    """The descriptor and the time-out in nanoseconds, as this module reads them."""

def recv(sock: socket, /, *args: object) -> Any: ...
def recv_into(sock: socket, /, *args: object) -> Any: ...
def send(sock: socket, /, *args: object) -> Any: ...
def sendall(sock: socket, /, *args: object) -> Any: ...
def attempt(fd: int, method: Callable[..., Any], sock: socket, args: tuple[object, ...], /) -> Any:
    """Calls `method(twin, *args)`, with a twin that has this descriptor."""

def retry(method: Callable[..., Any], sock: socket, args: tuple[object, ...], writing: bool, /) -> Any:
    """Repeats `method(twin, *args)`, which must not block, and parks after each EAGAIN. Raises as a time-out would.

    It declines if only the blocking call can tell of the socket's end.
    """

def find_openssl(connection_type: type, /) -> tuple[int, int]:
    """Must come before a TLS call. Returns an address in OpenSSL, and that of the table of its replaced functions."""

def waiting_socket(owner: object, /) -> Any:
    """The owner of a TLS connection, if it is an open socket whose calls may wait. Otherwise None."""

def await_reply(sock: socket, connection: object, /) -> float:
    """Before a read's first try: waits briefly, if that would likely fail. Returns the `deadline` for `park_tls`."""

def attempt_tls(
    sock: socket, connection: object, method: Callable[..., Any], args: tuple[object, ...], reads: bool, /
) -> Any:
    """Calls `method(*args)` while the connection sees a non-blocking twin. It declines during another thread's try."""

def park_tls(sock: socket, writing: bool, deadline: float, overdue: bool, seen: Any, /) -> tuple[float, bool, Any]:
    """After a failed try: waits for the next. Returns the last three arguments of the call's next wait."""

def end_connecting(fd: int, /) -> int:
    """What a blocking `connect` does after its wait, which leaves a failed socket fit for use. Returns an errno."""

def heed_low_water() -> None:
    """From now on, reads ask for their socket's SO_RCVLOWAT."""

def events_of(fd: int, wanted: int, /) -> int:
    """What `poll` reports just now."""

def holds_error(fd: int, /) -> bool:
    """Whether the connection has failed, with an error that a call which has moved some bytes leaves for the next."""

def is_plain_read(fd: int, flags: int, /) -> bool:
    """Whether a read with these flags simply takes the first bytes that come."""

def kernel_limit(fd: int, writing: bool, /) -> float:
    """The seconds for which the kernel lets a call wait, or infinity."""

def low_water(fd: int, /) -> int: ...
def option(fd: int, name: int, /) -> int:
    """An option of SOL_SOCKET, or -1 if `fd` is no socket."""

def registered(poll: object, /) -> dict[int, int]:
    """The descriptors and event masks of a `select.poll` object."""
