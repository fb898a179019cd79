from _socket import socket
from collections.abc import Callable
from typing import Any

def configure(
    socket_type: type[socket],
    twin_type: type[socket],
    declined: object,
    checkpoint: Callable[[], object],
    wait_again: Callable[[socket, int, bool, float | None], object],
    /,
) -> None:
    """Must come before any other call. `twin_type` must allow weak references."""

def describe(sock: socket, /) -> tuple[int, int]:
    """The descriptor and the time-out in nanoseconds, as this module reads them."""

def recv(sock: socket, /, *args: object) -> Any: ...
def recv_into(sock: socket, /, *args: object) -> Any: ...
def send(sock: socket, /, *args: object) -> Any: ...
def sendall(sock: socket, /, *args: object) -> Any: ...
def park(sock: socket, writing: bool, deadline: float, /) -> float:
    """After a failed try: waits for the next, or raises as the time-out would. Pass 0, then what it returned."""

def attempt(method: Callable[..., Any], sock: socket, args: tuple[object, ...], /) -> Any:
    """Calls `method(twin, *args)`."""

def attempt_tls(method: Callable[..., Any], sock: socket, args: tuple[object, ...], /) -> Any:
    """Calls `method(*args)` while the connection `args[0]` sees a non-blocking twin. One at a time for a socket."""

def registered(poll: object, /) -> dict[int, int]:
    """The descriptors and event masks of a `select.poll` object."""
