"""psycopg2. The native engine's libpq.c sends each of its calls of `PQexec` here, to be made without blocking."""

import _thread
import functools
import gc
import re
from contextlib import suppress
from types import ModuleType
from typing import Any

from ...carrier.base.reentry import Finalizers
from ...carrier.native import engine as native
from ...runtime.sched.waiting import checkpoint, is_green
from ...runtime.threads.thread import spawn
from .queries import ACTIVE, COPYING, await_result, grace, next_result, stop_query

# The commands of which psycopg2 keeps its own account. That would be wrong after one was cut short.
BOOKKEEPING = re.compile(rb"(BEGIN|FETCH|MOVE|COMMIT|ROLLBACK|ABORT|RESET|DISCARD|SET|PREPARE TRANSACTION)\b")
NEW_WORK = (b"BEGIN", b"FETCH", b"MOVE")  # those that never tidy up, so a cancelled thread need not send them

_querying: set[int] = set()  # the identities of the threads that are in `_exec`, and so have a connection locked
_finalizers = Finalizers(lambda: True)


def _run(link: Any, query: bytes) -> Any:
    """As `PQexec` does, this returns the last result, or the one that begins a COPY."""
    last = None
    if link.send_query(query):
        try:
            if query in (b"COMMIT", b"ROLLBACK"):
                with grace():
                    await_result(link)
            while (result := next_result(link)) is not None:
                last = result
                if result.status in COPYING or link.is_lost:
                    break
        except ConnectionError:
            link.hang_up()
            return link.failure()
    return last


def _exec(link_type: Any, address: int, query: bytes) -> int | None:
    """Returns the address of the result, which is 0 if there is none. None leaves the call to libpq."""
    link = link_type(address)
    if not is_green() or link.is_lost or link.transaction_status == ACTIVE:  # libpq clears up after a failed COPY
        return None
    is_bookkeeping = BOOKKEEPING.match(query)
    if not is_bookkeeping or query.startswith(NEW_WORK):
        checkpoint()
    with link.not_blocking():
        try:
            result = _run(link, query)
        except BaseException:
            if not stop_query(link, link.canceller()) or is_bookkeeping:
                link.hang_up()
            raise
    return 0 if result is None else int(result.detach())


def _put_off_finalizers(phase: str, info: dict[str, int]) -> None:
    """A finalizer that used the locked connection, as by closing a named cursor, would wait for itself for ever.

    So a collection that starts in `_exec` is shown no garbage, and another thread collects the generation that this has
    moved to. What moves from the middle generation counts towards the next full collection, and can wait for that.
    """
    if not _querying or _thread.get_ident() not in _querying:
        return
    _finalizers.on_collection(phase, info)
    if phase == "stop" and info["generation"] != 1:
        with suppress(RuntimeError):  # the runtime is ending
            spawn(gc.collect, min(info["generation"] + 1, 2), name="collect garbage", daemon=True)


def adapt(extension: ModuleType) -> None:
    from . import libpq

    if (library := libpq.linked_by(extension)) is not None:
        replacement = functools.partial(_exec, functools.partial(libpq.Connection, library))
        native.host_libpq(vars(extension)["connection"], library.address_of_exec, replacement, _querying)
        gc.callbacks.append(_put_off_finalizers)
