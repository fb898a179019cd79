"""The copy of libpq that psycopg2 uses, through ctypes."""

import ctypes
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from ctypes import c_char_p, c_int, c_void_p
from types import ModuleType
from typing import Any

LOST = 1  # a connection's status
FATAL_ERROR = 7  # a result's
ASKING = ("PQstatus", "PQsocket", "PQtransactionStatus", "PQflush", "PQconsumeInput", "PQisBusy", "PQisnonblocking")
SIGNATURES: dict[str, tuple[Any, ...]] = {  # the result, then the arguments
    **dict.fromkeys([*ASKING, "PQresultStatus"], (c_int, c_void_p)),
    **dict.fromkeys(["PQgetResult", "PQgetCancel"], (c_void_p, c_void_p)),
    **dict.fromkeys(["PQclear", "PQfreeCancel"], (None, c_void_p)),
    "PQsendQuery": (c_int, c_void_p, c_char_p),
    "PQsslStruct": (c_void_p, c_void_p, c_char_p),
    "PQsetnonblocking": (c_int, c_void_p, c_int),
    "PQmakeEmptyPGresult": (c_void_p, c_void_p, c_int),
}


def linked_by(extension: ModuleType) -> Any:
    """None if the extension keeps libpq to itself. Only `PQcancel` waits, so the other calls keep the GIL."""
    path = getattr(extension, "__file__", None)
    library: Any = ctypes.PyDLL(path)
    if not path or not hasattr(library, "PQexec"):
        return None
    for name, signature in SIGNATURES.items():
        setattr(library, name, ctypes.PYFUNCTYPE(*signature)((name, library)))
    library.PQcancel = ctypes.CFUNCTYPE(c_int, c_void_p, c_char_p, c_int)(("PQcancel", library))
    if hasattr(library, "SSL_pending"):
        library.SSL_pending = ctypes.PYFUNCTYPE(c_int, c_void_p)(("SSL_pending", library))
    library.address_of_exec = ctypes.cast(library.PQexec, c_void_p).value
    return library


class Owned:
    """An address that libpq gave, and the call that frees it."""

    def __init__(self, address: int | None, free: Callable[[int], None]) -> None:
        self.address, self._free = address, free

    def detach(self) -> int:
        address, self.address = self.address, None
        return address or 0

    def __del__(self) -> None:
        if self.address:
            self._free(self.address)


class Result(Owned):
    def __init__(self, library: Any, address: int | None) -> None:
        super().__init__(address, library.PQclear)
        self.status: int = library.PQresultStatus(address)


class Connection:
    """One that psycopg2 owns, and has locked. A call that fails raises ConnectionError."""

    def __init__(self, library: Any, address: int) -> None:
        self._library, self._address = library, address

    @property
    def socket(self) -> int:
        return _checked(self._library.PQsocket(self._address))

    @property
    def transaction_status(self) -> int:
        return int(self._library.PQtransactionStatus(self._address))

    @property
    def is_lost(self) -> bool:
        return bool(self._library.PQstatus(self._address) == LOST)

    @contextmanager
    def not_blocking(self) -> Iterator[None]:
        before = self._library.PQisnonblocking(self._address)
        self._library.PQsetnonblocking(self._address, 1)
        try:
            yield
        finally:
            self._library.PQsetnonblocking(self._address, before)

    def send_query(self, query: bytes) -> bool:
        return bool(self._library.PQsendQuery(self._address, query))

    def flush(self) -> int:
        return _checked(self._library.PQflush(self._address))

    def consume_input(self) -> None:
        """Older releases of libpq can leave the end of a TLS record in OpenSSL, where no wait on the socket sees it."""
        _checked(self._library.PQconsumeInput(self._address) - 1)
        while (tls := self._library.PQsslStruct(self._address, b"OpenSSL")) and self._is_pending(tls):
            _checked(self._library.PQconsumeInput(self._address) - 1)

    def _is_pending(self, tls: int) -> bool:
        return hasattr(self._library, "SSL_pending") and self._library.SSL_pending(tls) > 0

    def is_busy(self) -> int:
        return int(self._library.PQisBusy(self._address))

    def get_result(self) -> Result | None:
        address = self._library.PQgetResult(self._address)
        return Result(self._library, address) if address else None

    def failure(self) -> Result:
        """A result that has the connection's error message."""
        return Result(self._library, self._library.PQmakeEmptyPGresult(self._address, FATAL_ERROR))

    def canceller(self) -> Callable[[], object]:
        """A function that asks the server to cancel the query. It works after the connection has gone."""
        request = Owned(self._library.PQgetCancel(self._address), self._library.PQfreeCancel)
        return lambda: self._library.PQcancel(request.address, ctypes.create_string_buffer(256), 256)

    def hang_up(self) -> None:
        """Only psycopg2 may free the connection. So libpq is led to find it lost, and psycopg2 then calls it closed."""
        with suppress(OSError):
            borrowed = socket.socket(type=socket.SOCK_STREAM | socket.SOCK_NONBLOCK, fileno=self.socket)
            try:
                borrowed.shutdown(socket.SHUT_RDWR)
            finally:
                borrowed.detach()
            while not self.is_lost:
                self.consume_input()


def _checked(outcome: int) -> int:
    if outcome < 0:
        raise ConnectionError("the connection to PostgreSQL has failed")
    return outcome
