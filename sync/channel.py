"""Channels and `select`.

Semaphores cannot express these: `select` waits in several queues and must commit to exactly one, and an item has to
change hands in the same step as the wake-up, or a cancelled receiver would lose it.

Invariant: receivers wait only while the buffer is empty, and senders only while it is full.
"""

from __future__ import annotations

from collections import deque
from types import GenericAlias
from typing import Any

from ..carrier.base import guard
from ..runtime.core import deadlines, options, waitqueue
from ..runtime.core.generics import Generic, Item
from ..runtime.core.reasons import Reason
from ..runtime.core.task import Task, Waiter, WaitQueue
from ..runtime.sched import cancellation, contention, preemption, registry, scheduler, sharing, waiting
from . import primitive
from .primitive import Primitive

CLOSED = object()  # handed over in place of an item


class ChannelClosed(Exception):
    """Raised by `send` on a closed channel, and by `receive` on one that is closed and drained."""


class Channel(Primitive, Generic[Item]):
    """A queue through which threads pass items, oldest first. A `Channel[T]` carries items of type `T`.

        numbers = treadle.Channel[int](10)

        def produce():
            for number in range(100):
                numbers.send(number)
            numbers.close()

        treadle.spawn(produce)
        assert sum(numbers) == 4950  # iterating receives until the channel is closed and empty

    Args:
        capacity: How many items it holds before a sender must wait. With 0, each send waits for its receiver.

    Raises:
        ValueError: `capacity` is negative.
    """

    def __init__(self, capacity: int = 0) -> None:
        self._capacity = options.integer(capacity, "capacity", 0)
        buffer: deque[Any] = deque()
        self._append = buffer.append  # looking a method up would count a reference that all channels share
        self._popleft = buffer.popleft
        self._size = 0
        self._senders = WaitQueue()
        self._receivers = WaitQueue()
        self._closed = False
        self._last_sent = self._last_received = 0  # when `select` last chose each side

    @classmethod
    def __class_getitem__(cls, item: Any, /) -> GenericAlias:
        return GenericAlias(cls, item)

    def send(self, item: Item, timeout: float | None = None) -> None:
        """Put an item in, and wait if there is no room for it. It has been sent only if this returns.

        Args:
            item: The item.
            timeout: The most seconds to wait, or None for no limit.

        Raises:
            ChannelClosed: The channel is closed, or was closed during the wait.
            TimeoutError: The time ran out.
            Cancelled: The thread was cancelled.
        """
        _checked(self._exchange(True, item, timeout))

    def receive(self, timeout: float | None = None) -> Item:
        """Take the oldest item out, and wait if there is none. If this raises, it has taken nothing.

        Args:
            timeout: The most seconds to wait, or None for no limit.

        Returns:
            The item.

        Raises:
            ChannelClosed: The channel is closed and empty.
            TimeoutError: The time ran out.
            Cancelled: The thread was cancelled.
        """
        return _checked(self._exchange(False, None, timeout))

    def close(self) -> None:
        """Refuse more items. Threads that are waiting get `ChannelClosed`, but items inside can still be received."""
        if self._senders is None:
            raise primitive.uninitialised(self)
        if guard.reentered():
            guard.defer(Channel.close, (self,))
            return
        guard.lock()
        self._closed = True
        while self._senders.first is not None:
            _hand(self._senders, CLOSED)
        while self._receivers.first is not None:
            _hand(self._receivers, CLOSED)
        preemption.unlock()

    def sending(self, item: Item) -> Case:
        """Describe a send, without doing it.

        Args:
            item: What to send.

        Returns:
            A case for `select`.
        """
        return Case(self, True, item)

    def receiving(self) -> Case:
        """Describe a receive, without doing it.

        Returns:
            A case for `select`.
        """
        return Case(self, False, None)

    @property
    def capacity(self) -> int:
        """How many items it can hold. `len(channel)` is how many it holds now."""
        return self._capacity

    @property
    def closed(self) -> bool:
        """Whether `close` has been called. There may still be items to receive."""
        return self._closed

    def __len__(self) -> int:
        return self._size

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Channel[Item]:
        return self

    def __next__(self) -> Item:
        item = self._exchange(False, None, None)
        if item is CLOSED:
            raise StopIteration
        return item

    def _exchange(self, sends: bool, item: Any, timeout: float | None) -> Item | Any:
        """Returns the item received, None for one sent, or CLOSED."""
        if self._senders is None:
            raise primitive.uninitialised(self)
        deadline = deadlines.deadline_in(timeout)
        task = registry.current()
        cancellation.check(task)
        if not (guard.SHARES and contention.enter(task, self._senders, deadline)):
            guard.lock()
        elif not self._can_share(task, sends):
            guard.upgrade()
        if self._is_ready(sends):
            return self._complete(sends, item)
        waiter = task.waiter
        waiter.item = item
        try:
            queue = self._senders if sends else self._receivers
            if not waiting.wait(queue, task, Reason.SEND if sends else Reason.RECEIVE, self, deadline):
                raise TimeoutError(f"could not {'send' if sends else 'receive'} within {timeout} s")
            return waiter.item
        finally:
            waiter.item = None

    def _can_share(self, task: Task, sends: bool) -> bool:
        """The caller has the latch of the senders, which protects the whole channel."""
        assert guard.latch(self._receivers)  # only for the wait queue's own assertions
        if not self._is_ready(sends):
            return sharing.can_wait(task)
        if sends:
            return self._receivers.first is None or sharing.can_wake(self._receivers, 1)
        return self._senders.first is None or sharing.can_wake(self._senders, 1)

    def _is_ready(self, sends: bool) -> bool:
        assert guard.protects(self._senders)
        if sends:
            return self._receivers.first is not None or self._size < self._capacity or self._closed
        return self._senders.first is not None or self._size > 0 or self._closed

    def _complete(self, sends: bool, item: Any) -> Any:
        """Send or receive on a channel that is ready to. The guard is held, and free on return."""
        assert self._is_ready(sends)
        try:
            result = self._put(item) if sends else self._get()
        except BaseException:  # the buffer could not grow, and nothing has changed
            guard.unlock()
            raise
        preemption.unlock()
        return result

    def _put(self, item: Any) -> Any:
        if self._closed:
            return CLOSED
        if self._receivers.first is not None:
            assert self._size == 0
            _hand(self._receivers, item)
        else:
            self._append(item)
            self._size += 1
        return None

    def _get(self) -> Any:
        if self._senders.first is not None:
            assert self._size == self._capacity
            item = self._senders.first.item
            if self._size:
                self._append(item)
                item = self._popleft()
            _hand(self._senders, None)
            return item
        if self._size == 0:
            return CLOSED
        item = self._popleft()
        self._size -= 1
        return item

    def __repr__(self) -> str:
        senders, receivers = primitive.count_waiters(self._senders), primitive.count_waiters(self._receivers)
        state = "closed" if self._closed else f"{senders} sending, {receivers} receiving"
        return f"<{type(self).__name__} {self._size}/{self._capacity}, {state}>"


def _hand(queue: WaitQueue, item: Any) -> None:
    """Wake the first waiter with this. What it replaces is not freed here, since the waiter's caller holds that."""
    assert queue.first is not None
    queue.first.item = item
    scheduler.wake_first(queue)


def _checked(result: Item) -> Item:
    if result is CLOSED:
        raise ChannelClosed("the channel is closed")
    return result


class Case:
    """One thing that a `select` may do. It can be used many times."""

    def __init__(self, channel: Channel, sends: bool, item: Any) -> None:
        self.channel = channel
        if self.channel._senders is None:
            raise primitive.uninitialised(channel)
        self.sends = sends
        self.item = item

    def _last_chosen(self) -> int:
        return self.channel._last_sent if self.sends else self.channel._last_received

    def _note_chosen(self) -> None:
        global _choices
        _choices += 1
        if self.sends:
            self.channel._last_sent = _choices
        else:
            self.channel._last_received = _choices

    def __repr__(self) -> str:
        return f"<{'sending on' if self.sends else 'receiving from'} {self.channel!r}>"


_choices = 0


def select(*cases: Case, timeout: float | None = None) -> tuple[int, Any]:
    """Wait until one of several sends or receives can happen, and do exactly that one.

        index, item = treadle.select(jobs.receiving(), results.sending(result))

    Of the cases that are ready, the one that was chosen longest ago goes first, so a busy channel starves no other.

    Args:
        cases: Each is `channel.receiving()` or `channel.sending(item)`.
        timeout: The most seconds to wait, or None for no limit.

    Returns:
        The index of the case that happened, and the item received, or None for a send.

    Raises:
        ChannelClosed: The chosen case's channel is closed and, for a receive, empty.
        TimeoutError: The time ran out.
        ValueError: There are no cases.
        Cancelled: The thread was cancelled, and no case has happened.
    """
    if not cases:
        raise ValueError("select needs at least one of its cases")
    for case in cases:
        if not isinstance(case, Case):
            raise TypeError(f"cases must come from ch.receiving() or ch.sending(item), not {type(case).__name__}")
    deadline = deadlines.deadline_in(timeout)
    task = registry.current()
    cancellation.check(task)
    return _select(task, cases, [Waiter() for _ in cases], deadline)


def _select(task: Task, cases: tuple[Case, ...], waiters: list[Waiter], deadline: float) -> tuple[int, Any]:
    guard.lock()
    index = _fairest_ready(cases)
    if index >= 0:
        case = cases[index]
        case._note_chosen()
        result = case.channel._complete(case.sends, case.item)
        return index, _checked(result)
    for index in range(len(cases)):
        case = cases[index]
        waiter = waiters[index]
        waiter.item = case.item
        waiter.sibling = task.waiter.sibling
        task.waiter.sibling = waiter
        waitqueue.add(case.channel._senders if case.sends else case.channel._receivers, waiter, task)
    try:
        waiting.block(task, Reason.SELECT, cases, deadline, True)
    finally:
        guard.lock()
        task.waiter.sibling = None
        guard.unlock()
    for index in range(len(waiters)):
        waiter = waiters[index]
        if waiter.chosen:
            return index, _checked(waiter.item)
    raise TimeoutError("no case of the select was ready in time")


def _fairest_ready(cases: tuple[Case, ...]) -> int:
    """The index of the ready case that was chosen longest ago, or -1 if none is ready."""
    assert guard.is_held()
    best = -1
    oldest = _choices + 1
    for index in range(len(cases)):
        case = cases[index]
        if case._last_chosen() < oldest and case.channel._is_ready(case.sends):
            best = index
            oldest = case._last_chosen()
    return best
