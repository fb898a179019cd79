"""psycopg 3. Each operation is a generator that yields when it must wait, so only the loop that drives them changes."""

import functools
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from ...runtime.errors import Cancelled
from ...runtime.sched.waiting import checkpoint, is_green
from ...runtime.threads.scopes import shield, timeout
from .queries import FAILED, PATIENCE, grace, stop_query

QUERY, LISTENING = "_execute_gen", "notifies"  # the names of two generators
ENDINGS = ("_commit_gen", "_rollback_gen", "_exit_gen")  # of those that end a transaction
LOOPS = (("wait", "wait_c", "wait_poll"), ("wait_connect", "wait_connect_c", "wait_connect_gen"))
LOOK_AGAIN = 1.0  # nothing tells a waiting thread that another has closed its connection
CANCEL_TIMEOUT = 10.0


def _by_kind_of_thread(green: Callable[..., Any], other: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args, **options: (green if is_green() else other)(*args, **options)


def _ask_to_cancel(connection: Any) -> None:
    if hasattr(connection, "cancel_safe"):
        connection.cancel_safe(timeout=CANCEL_TIMEOUT)
    else:
        connection.cancel()


def _deallocating(connection: Any) -> Iterator[Any]:
    prepared = connection._prepared
    if hasattr(prepared, "maintain_gen"):
        yield from prepared.maintain_gen(connection)
    else:  # psycopg 3.1
        for command in prepared.get_maintenance_commands():
            yield from connection._exec_command(command)


def _forget_prepared(connection: Any) -> bool:
    """psycopg learns from a query's results whether it can be prepared, and whether it undid those that were.

    It has missed these results, so its account starts afresh. Returns whether that worked.
    """
    with suppress(Exception), shield(), timeout(PATIENCE):
        if connection.pgconn.transaction_status == FAILED:  # only a rollback can follow, and that does the rest
            connection._prepared._counts.clear()
        elif connection._prepared.clear():
            connection.wait(_deallocating(connection))
        return True
    return False


def _recover(connection: Any, can_go_on: bool) -> None:
    """psycopg keeps its own account of a transaction, a pipeline or a COPY. One that is cut short would be wrong."""
    has_stopped = stop_query(connection.pgconn, functools.partial(_ask_to_cancel, connection))
    if not (has_stopped and can_go_on and _forget_prepared(connection)):
        connection.pgconn.finish()


def _cancellable(wait: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(wait)
    def cancellable_wait(self: Any, gen: Any, *args: Any, **options: Any) -> Any:
        operation = getattr(gen, "__name__", None)
        if operation == LISTENING or not is_green():
            return wait(self, gen, *args, **options)
        in_pipeline = getattr(self, "_pipeline", None)
        is_query = operation == QUERY and not in_pipeline
        if is_query:
            checkpoint()
        if not args and not options:
            args = (LOOK_AGAIN,)  # its name is `timeout` before psycopg 3.2, and `interval` since
        try:
            if operation in ENDINGS and not in_pipeline:
                with grace():  # the generator can be waited for again, as psycopg does after Ctrl-C
                    return wait(self, gen, *args, **options)
            return wait(self, gen, *args, **options)
        except Cancelled:
            _recover(self, is_query)
            raise

    return cancellable_wait


def _closing_if_cancelled(try_cancel: Callable[..., None]) -> Callable[..., None]:
    """psycopg stops a stream or a COPY that is left early. Cut short there, it would leave the query under way."""

    @functools.wraps(try_cancel)
    def try_cancel_or_close(self: Any, *args: Any, **options: Any) -> None:
        try:
            try_cancel(self, *args, **options)
        except Cancelled:
            _recover(self, can_go_on=False)
            raise

    return try_cancel_or_close


def adapt(psycopg: Any) -> None:
    waiting = psycopg.waiting
    for name, in_c, in_python in LOOPS:
        if hasattr(waiting, in_c) and getattr(waiting, name) is getattr(waiting, in_c):
            parking = getattr(waiting, in_python, waiting.wait_selector)  # early releases of 3.1 have no `wait_poll`
            setattr(waiting, name, _by_kind_of_thread(parking, getattr(waiting, in_c)))
    psycopg.Connection.wait = _cancellable(psycopg.Connection.wait)
    if hasattr(psycopg.Connection, "cancel_safe"):  # before 3.2, asking does not park
        psycopg.Connection._try_cancel = _closing_if_cancelled(psycopg.Connection._try_cancel)


class Withdrawn(Exception):
    """Carries a cancellation through the pool, which cleans up only after an `Exception`."""


def adapt_pool(psycopg_pool: Any) -> None:
    """Without this, the pool would give a connection to a waiter that has been cancelled, and never get it back."""
    waiter, pool = psycopg_pool.pool.WaitingClient, psycopg_pool.ConnectionPool
    wait, getconn = waiter.wait, pool.getconn

    @functools.wraps(wait)
    def wait_or_withdraw(self: Any, *args: Any, **options: Any) -> Any:
        try:
            return wait(self, *args, **options)
        except Cancelled as cancelled:
            self.fail(Withdrawn())
            raise Withdrawn(cancelled) from None

    @functools.wraps(getconn)
    def cancellable_getconn(self: Any, *args: Any, **options: Any) -> Any:
        try:
            return getconn(self, *args, **options)
        except Withdrawn as withdrawn:
            cancelled = withdrawn.args[0]
        raise cancelled

    waiter.wait, pool.getconn = wait_or_withdraw, cancellable_getconn
