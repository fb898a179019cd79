"""`multiprocessing`'s queues and proxies. A cancellation must not leave part of a message in a shared pipe."""

import os
import select
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from ...runtime.core.reasons import Reason
from ...runtime.errors import Cancelled
from ...runtime.io.waits import wait_readable, wait_writable
from ...runtime.threads.scopes import shield
from .. import helpers
from ..imports import when_imported
from .semaphores import replace, shielded, shielding

ATOMIC = select.PIPE_BUF - 4  # the longest message that goes into a pipe, with its header, whole or not at all
EXIT_PATIENCE = 1.0


def receive_whole(plain: Callable[..., Any], /, self: Any, *args: Any, **keywords: Any) -> Any:
    """From a one-way pipe, as every queue has. Once a message has begun, its writer is sending the rest."""
    if self.writable or not os.get_blocking(self.fileno()):
        return plain(self, *args, **keywords)
    wait_readable(self.fileno())
    return shielded(plain, self, *args, **keywords)


def put_whole(plain: Callable[..., Any], /, self: Any, obj: Any) -> Any:
    """`SimpleQueue.put`. A long message may never find a reader, so a helper sends it, and the caller is free to go."""
    if not helpers.can_help():
        return plain(self, obj)
    message = sys.modules["multiprocessing.reduction"].ForkingPickler.dumps(obj)
    if len(message) <= ATOMIC:
        with self._wlock:
            return self._writer.send_bytes(message)
    job = helpers.Job(partial(send_and_release, self._writer, message, self._wlock))
    self._wlock.acquire()
    try:
        wait_writable(self._writer.fileno())
    except BaseException:
        self._wlock.release()
        raise
    try:
        with shield():
            if not helpers.start(job.run):
                job.run()
        return job.result(Reason.WRITE)
    except Cancelled:  # an exit in the middle of the message would spoil the queue for the other processes
        at_exit = sys.modules["multiprocessing.util"].Finalize(None, job.outlast, (EXIT_PATIENCE,), exitpriority=-5)
        job.then(at_exit.cancel)
        raise


def send_and_release(writer: Any, message: memoryview, lock: Any) -> None:
    try:
        writer.send_bytes(message)
    finally:
        lock.release()


def put_counted(plain: Callable[..., Any], /, self: Any, *args: Any, **keywords: Any) -> Any:
    """`JoinableQueue.put` already has a slot when it takes its condition's lock."""
    with shielding(self._cond._lock):
        return plain(self, *args, **keywords)


def call_proxy(plain: Callable[..., Any], /, self: Any, methodname: str, *args: Any, **keywords: Any) -> Any:
    """The reply to a cancelled call would be taken for that to the next, so the next gets a new connection."""
    if methodname == "release":  # or a `with` block whose time has run out would leave its lock held for ever
        return shielded(plain, self, methodname, *args, **keywords)
    try:
        return plain(self, methodname, *args, **keywords)
    except Cancelled:
        if (connection := vars(self._tls).pop("connection", None)) is not None:
            connection.close()
        raise


def hook_queues(module: Any) -> None:
    replace(module.SimpleQueue, "put", put_whole)
    replace(module.JoinableQueue, "put", put_counted)
    replace(module.JoinableQueue, "task_done", shielded)


def install() -> None:
    when_imported("multiprocessing.connection", lambda module: replace(module.Connection, "_recv_bytes", receive_whole))
    when_imported("multiprocessing.queues", hook_queues)
    when_imported("multiprocessing.managers", lambda module: replace(module.BaseProxy, "_callmethod", call_proxy))
