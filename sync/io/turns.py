"""Making a call that can block at a moment when it will not.

Readiness promises that for one call only. So the threads of this process take turns to look and then call, whichever
descriptors they reach the file by. Nobody sleeps during a turn, or queues for one.
"""

from __future__ import annotations

import stat
from collections.abc import Callable, Hashable
from typing import Any

from ...carrier.base import guard
from ...carrier.system import terminals
from ...carrier.system.directions import WRITE
from ...runtime.core.codes import NEVER
from ...runtime.core.poller import Watch
from ...runtime.io import waits, watches
from ...runtime.sched import registry

PATIENCE = 0.05  # the seconds to wait for a turn at a file that is ready, before a time-out or a cancellation counts

_holders: dict[Hashable, int] = {}  # the number of the task whose turn it is, by file and direction


def forget_parent() -> None:
    _holders.clear()


def when_ready(wait: waits.Wait, direction: int, call: Callable[..., Any], *args: Any) -> Any:
    """Return `call(fd, *args)`, made when the file is ready. The call may return None to go on waiting."""
    watch, me = wait.watch, registry.current().number
    key = (_file_of(watch, direction, me), direction)
    patient_until = NEVER
    while True:
        nested = _holders.get(key) == me  # in a signal handler or a finalizer
        try:
            has_turn = _holders.setdefault(key, me) == me
            ready = watches.is_ready(watch, direction)
            if has_turn and ready and (result := watches.attempt(watch, call, args)) is not None:
                return result
        except BlockingIOError:
            ready = False  # another process was quicker
        finally:
            if not nested and _holders.get(key) == me:
                del _holders[key]
        if has_turn or not ready:
            patient_until = NEVER
            wait.sleep()
        elif (now := guard.now()) < patient_until:
            patient_until = min(patient_until, now + PATIENCE)
            wait.linger()  # data that has come in time must not time out because another thread was reading
        else:
            wait.nap()  # no event will say whether the holder has left anything


def _file_of(watch: Watch, direction: int, me: int) -> Hashable:
    """Never the same for two files, or a call that did block would hold up the other. Devices can share an inode."""
    kind, _, inode = watches.identity_of(watch)
    if inode and kind in (stat.S_IFIFO, stat.S_IFSOCK):
        return watches.identity_of(watch)
    if direction == WRITE:
        return me  # readiness does not say how much room there is, so turns would not help
    return (kind == stat.S_IFCHR and terminals.identify(watch.fd)) or watch
