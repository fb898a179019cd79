"""Name look-ups. The real call runs on a helper, and a thread that is cancelled leaves it to finish there.

Most look-ups are answered from a file or a cache, so a few helpers get through any number. Slow ones must overlap, so a
foreman doubles the crew whenever there is a queue and the average call takes over a millisecond.
"""

import _socket
import _thread
import codecs
import os
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from ...runtime.core.reasons import Reason
from ...runtime.sched.waiting import checkpoint
from ...runtime.threads.scopes import no_preempt, shield
from .. import helpers
from ..helpers import Job
from .diversion import DECLINED, divert, original

FEW = 3  # workers that start without the foreman's say
MANY = 16  # so many show that the resolver is slow, and it would take long to look at each
TICK, TICKS = 0.001, 5
SLOW = 0.001  # for the average call
PAUSE_WITHOUT_THREADS = 0.05
INTERNET = (_socket.AF_INET, _socket.AF_INET6)
NUMERIC_ANSWER = _socket.NI_NUMERICHOST | _socket.NI_NUMERICSERV

_getaddrinfo = original(_socket.getaddrinfo)
_bind = original(_socket.socket.bind)


class Crew:
    """A queue of jobs and the helpers that work on it. Each looks at the queue again after it has signed off."""

    def __init__(self) -> None:
        self.queue: deque[Job] = deque()
        self.workers: set[object] = set()
        self.asking: set[int] = set()  # the native ids of the threads that are in a call
        self.finished = 0
        self.has_foreman = _thread.allocate_lock()

    def submit(self, job: Job) -> bool:
        """Returns False if there is nobody to run it."""
        self.queue.append(job)
        if len(self.workers) < FEW:
            return self._hire() or bool(self.workers)
        if self.has_foreman.acquire(False) and not helpers.start(self._oversee):
            self.has_foreman.release()
        return True

    def stand_in(self) -> None:
        """For a caller that found nobody. Others may have counted on the worker that it failed to start."""
        with suppress(IndexError):
            for _ in range(len(self.queue)):
                self.queue.popleft().run()

    def ask(self, call: Callable[[], Any]) -> Any:
        """This is what a job runs."""
        self.asking.add(thread := _thread.get_native_id())
        try:
            return call()
        finally:
            self.asking.discard(thread)
            self.finished += 1

    def _hire(self) -> bool:
        worker = object()
        self.workers.add(worker)
        if not (started := helpers.start(partial(self._work, worker))):
            self.workers.remove(worker)
        return started

    def _work(self, worker: object) -> None:
        while True:
            try:
                self.queue.popleft().run()
            except IndexError:
                self.workers.remove(worker)
                if not self.queue:
                    return
                self.workers.add(worker)

    def _oversee(self) -> None:
        while True:
            while self.queue:
                if self._is_slow() and not all(self._hire() for _ in range(self._shortfall())):
                    time.sleep(PAUSE_WITHOUT_THREADS)
            self.has_foreman.release()
            if not self.queue or not self.has_foreman.acquire(False):
                return

    def _is_slow(self) -> bool:
        """Watches for a few ticks, and says whether the workers spend their time waiting for the resolver.

        A busy interpreter delays them too, but then each tick is as late. So does a busy machine, but then they are
        not asleep.
        """
        before, began = self.finished, time.monotonic()
        for _ in range(TICKS):
            time.sleep(TICK)
        elapsed, workers = time.monotonic() - began, len(self.workers)
        lateness = elapsed - TICKS * TICK
        if workers * elapsed < (self.finished - before) * (SLOW + lateness):
            return False
        return not 0 < workers < MANY or 2 * sum(map(is_asleep, self.asking.copy())) > workers

    def _shortfall(self) -> int:
        return min(len(self.queue), max(len(self.workers), FEW))


def is_asleep(thread: int) -> bool:
    """True if there is no telling."""
    try:
        with open(f"/proc/self/task/{thread}/stat", "rb", buffering=0) as status:
            return status.read(512).rpartition(b")")[2].split()[0] != b"R"
    except (OSError, IndexError):
        return True


_crew = Crew()


def ask_resolver(builtin: Callable[..., Any], /, *args: Any, **keywords: Any) -> Any:
    """Calls `builtin` on a helper, or here if there is none to be had."""
    call = partial(builtin, *args, **keywords)
    if not helpers.can_help():
        return call()
    checkpoint()
    codecs.lookup("idna")  # or the helper would import it, perhaps while this thread holds the import lock
    job = Job(partial(_crew.ask, call))
    try:
        is_pinned = helpers.is_pinned()
        with shield():
            with no_preempt():
                is_taken = helpers.start(job.run) if is_pinned else _crew.submit(job)
            if not is_taken and not is_pinned:
                _crew.stand_in()
        if not is_taken:
            job.run()
        return job.result(Reason.LOOK_UP)
    finally:
        job.drop()


def is_literal(host: object, family: int) -> bool:
    """Whether `host` is an address of that family, written out."""
    if isinstance(host, bytes | bytearray):
        host = host.decode("latin-1")
    if not isinstance(host, str) or (":" in host) != (family == _socket.AF_INET6):
        return False
    try:
        _socket.inet_pton(family, host.partition("%")[0] if family == _socket.AF_INET6 else host)
    except (OSError, ValueError):
        return False
    return True


def needs_no_resolver(host: Any, port: Any, family: Any = 0, type: Any = 0, proto: Any = 0, flags: Any = 0) -> bool:
    """For the arguments of `getaddrinfo`."""
    if not (port is None or isinstance(port, int) or (isinstance(port, str | bytes) and port.isdigit())):
        return False
    if host is None or (isinstance(flags, int) and flags & _socket.AI_NUMERICHOST):
        return True
    return is_literal(host, _socket.AF_INET) or is_literal(host, _socket.AF_INET6)


def asking(builtin: object, is_numeric: Callable[..., object]) -> Callable[..., Any]:
    call = original(builtin)

    def look_up(*args: Any, **keywords: Any) -> Any:
        try:
            if is_numeric(*args, **keywords):
                return DECLINED
        except TypeError:
            return DECLINED
        return ask_resolver(call, *args, **keywords)

    return look_up


def resolved(sock: _socket.socket, address: Any) -> Any:
    """`address`, with the number that `connect`, `sendto` or `bind` would choose in place of a host name.

    Anything else is returned as it is, and so is what CPython would refuse before it asked the resolver.
    """
    family = _socket.socket.family.__get__(sock)
    if family not in INTERNET or not isinstance(address, tuple):
        return address
    if not 2 <= len(address) <= (2 if family == _socket.AF_INET else 4) or is_literal(address[0], family):
        return address
    name = encoded(address[0])
    if name in (b"", b"<broadcast>") or b"\0" in name or not all(hasattr(each, "__index__") for each in address[1:]):
        return address
    return (ask_resolver(_getaddrinfo, name, None, family)[0][4][0], *address[1:])


def encoded(host: object) -> bytes:
    """As a socket's methods encode a host name. Empty if they cannot."""
    if isinstance(host, bytes | bytearray):
        return bytes(host)
    try:
        return str.encode(host, "ascii" if host.isascii() else "idna") if isinstance(host, str) else b""
    except UnicodeError:
        return b""


def bind(sock: _socket.socket, address: Any, /) -> Any:
    number = resolved(sock, address)
    return DECLINED if number is address else _bind(sock, number)


def forget_parent() -> None:
    global _crew
    _crew = Crew()


def install() -> None:
    def is_ipv4(host: object, /) -> bool:
        return is_literal(host, _socket.AF_INET)

    def wants_no_names(address: object, flags: object, /) -> bool:
        return not isinstance(address, tuple) or not isinstance(flags, int) or flags & NUMERIC_ANSWER == NUMERIC_ANSWER

    for builtin, is_numeric in (
        (_socket.getaddrinfo, needs_no_resolver),
        (_socket.getnameinfo, wants_no_names),
        (_socket.gethostbyname, is_ipv4),
        (_socket.gethostbyname_ex, is_ipv4),
        (_socket.gethostbyaddr, lambda host, /: False),
    ):
        divert(builtin, asking(builtin, is_numeric))
    divert(_socket.socket.bind, bind)
    os.register_at_fork(after_in_child=forget_parent)
