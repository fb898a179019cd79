"""Waiting for a query's results through libpq, and stopping a query whose thread has been cancelled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Protocol

from ...runtime.io.waits import wait_fds
from ...runtime.threads.scopes import shield, timeout
from ...runtime.threads.thread import Thread, spawn

ACTIVE = 1  # libpq's status of a connection that has a query under way
FAILED = 3  # of one whose transaction has failed
COPYING = (3, 4, 8)  # those of a result that begins a COPY
PATIENCE = 1.0  # for the server to stop a query, before the connection is closed instead
GRACE = 0.25  # for a commit or a rollback to end, before it can be cancelled
ASK_AGAIN = 0.1  # the server ignores a request to cancel that overtakes the query


class Link(Protocol):
    """A libpq connection that does not block, with the names that psycopg 3 gives to its calls."""

    @property
    def socket(self) -> int: ...
    @property
    def transaction_status(self) -> int: ...
    def flush(self) -> int: ...
    def consume_input(self) -> None: ...
    def is_busy(self) -> int: ...
    def get_result(self) -> Any: ...


@contextmanager
def grace() -> Iterator[None]:
    """Holds off cancellation for a short while, and then leaves the block early.

    Most transactions end in that time. To cancel one then would close its connection, and hide whether it committed.
    """
    with suppress(TimeoutError), shield(), timeout(GRACE):
        yield


def await_result(link: Link) -> None:
    """Sends what is left to send, and waits until `get_result` would not block."""
    while (unsent := link.flush()) or link.is_busy():
        wait_fds([link.socket], [link.socket] if unsent else [])
        link.consume_input()


def next_result(link: Link) -> Any:
    """None means that there are no more."""
    await_result(link)
    return link.get_result()


def stop_query(link: Link, ask_to_cancel: Callable[[], object]) -> bool:
    """Has the server stop the query under way, and drops its results. Returns whether the link is ready for another.

    Asking takes a second connection, which may stall as the first did. So another thread asks, and may outlast this.
    """
    with suppress(Exception), shield(), timeout(PATIENCE):
        while link.transaction_status == ACTIVE:
            _start_asking(ask_to_cancel).join()  # or the request might hit the next query
            with suppress(TimeoutError), timeout(ASK_AGAIN):
                while (result := next_result(link)) is not None:
                    if result.status in COPYING:
                        return False
        return True
    return False


def _start_asking(ask_to_cancel: Callable[[], object]) -> Thread:
    def ask() -> None:
        with suppress(Exception):  # the query then goes on, which the caller sees
            ask_to_cancel()

    return spawn(ask, name="cancel a query", daemon=True)
