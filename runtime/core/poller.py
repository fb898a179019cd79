"""Who waits for which descriptor. The guard is held, except where a method says otherwise.

Three things serve the poller. A carrier that runs out of tasks takes the events. One idle carrier, the *listener*,
sleeps on epoll. While no carrier is idle, the monitor looks for events at each tick and interrupts one.

A descriptor stays armed, edge-triggered, until it is closed. Arming it again reports it if it is ready, so that is
always safe, and a wait skips it only when no edge can have been missed: see `Side.informed` and `Watch.news`.
"""

from __future__ import annotations

import weakref
from typing import Any

from ...carrier.base import guard
from ...carrier.system import directions
from ...carrier.system.epoll import EPOLL
from .slots import SLOTS
from .task import Task, WaitQueue

HOMES = 4096  # as in the .pxd


class Side:
    """One direction of a descriptor."""

    def __init__(self, direction: int) -> None:
        self.direction = direction
        self.waiters = WaitQueue()
        self.informed = 0  # the number of a task that has heard of every edge so far


class Watch:
    """An open descriptor. When its number is used again, there is a new watch.

    The latch of the reading side's queue is the latch of the whole watch.
    """

    def __init__(self, fd: int, identity: tuple[int, int, int]) -> None:
        self.fd = fd
        self._identity = identity  # `dup2` may replace this and `owner`, so read them under the guard
        self.reading = Side(directions.READ)
        self.writing = Side(directions.WRITE)
        self.armed = 0  # directions
        self.news = 0  # how often it has been reported: if that is unchanged since a try began, no edge was missed
        self.is_unusual = False  # it has had an event that a read can leave behind, though it takes all the data
        self.closed = False
        self.in_selector = False
        self.busy = 0  # system calls on it that are under way
        self.users = 0  # calls that wait for it, and keep to this file if `dup2` gives its number to another
        self.displaced_from = -1  # that number. `fd` is then a duplicate, which the last user closes.
        self.owner: weakref.ref[Any] | None = None  # a weak reference to the object that holds it open
        self.locks: dict[str, Any] = {}

    def side(self, direction: int) -> Side:
        return self.reading if direction == directions.READ else self.writing

    def __repr__(self) -> str:
        return f"<descriptor {self.fd}>"


Interest = tuple[Watch, int]  # a descriptor, and the direction in which a call needs it to be ready


class Poller:
    def __init__(self) -> None:
        self.watches: list[Watch | None] = []  # by descriptor
        self.room = 0  # the length of that list, which may be read unguarded
        self.waits = 0  # those that have begun, less those that have ended, apart from what the slots have counted
        self.due = False  # the monitor has seen events
        self.harvests = 0
        self.top_level = 0  # no task that has waited in this runtime was more urgent
        self.homes = list(bytes(HOMES))  # by descriptor, the slot where it was last waited for. It is only a hint.
        self.harvesting = False  # a carrier is taking events, without the guard

    @property
    def waiting(self) -> int:
        """How many threads of any kind are asleep until a descriptor is ready. The guard is free."""
        guard.lock()
        waiting = self.waits + SLOTS.io_waits(SLOTS.first)
        guard.unlock()
        return waiting

    def is_needed(self) -> bool:
        """Whether the carriers have events to look out for."""
        return EPOLL.is_open and self.waits + (SLOTS.io_waits(SLOTS.first) if guard.SHARES else 0) != 0

    def find(self, fd: int) -> Watch | None:
        assert guard.is_held_or_shared()
        return self.watches[fd] if 0 <= fd < len(self.watches) else None

    def home_of(self, fd: int) -> int:
        return self.homes[fd % HOMES]

    def set_home(self, fd: int, slot: int) -> None:
        """The guard may be only shared."""
        if self.homes[fd % HOMES] != slot:
            self.homes[fd % HOMES] = slot

    def make_room(self, fd: int) -> None:
        """The guard is free."""
        while fd >= self.room:
            larger: list[Watch | None] = [None] * (2 * fd + 64)
            guard.lock()
            smaller = self.watches
            if len(smaller) < len(larger):
                for index in range(len(smaller)):
                    larger[index] = smaller[index]
                self.watches = larger
                self.room = len(larger)
            guard.unlock()

    def arm(self, watch: Watch, side: Side, task: Task) -> int:
        """Returns an errno. The guard may be only shared."""
        assert guard.protects(side.waiters)
        error = EPOLL.arm(watch.fd, watch.armed | side.direction, watch.armed != 0)
        if not error:
            watch.armed |= side.direction
            side.informed = task.number
        return error

    def shut(self) -> None:
        """The runtime has ended, or this is a forked child. The guard is free."""
        guard.lock()
        EPOLL.close()
        self.due = self.harvesting = False
        self.top_level = 0
        for watch in self.watches:
            if watch is not None:
                watch.armed = watch.reading.informed = watch.writing.informed = 0
        guard.unlock()

    def forget_parent(self) -> None:
        """The parent's threads may have held descriptors' locks. The guard is free."""
        self.room = 0
        self.watches = []
        self.shut()


POLLER = Poller()
