"""`imap`: a lazy `map`, whose calls run side by side.

A thread of its own, the feeder, reads the input. If the consumer did, an input that waits, such as a channel, would
hold back the results that are ready.
"""

from __future__ import annotations

import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from types import GeneratorType, TracebackType
from typing import Any, Generic, Self, TypeVar

from ..runtime.core.generics import T
from ..runtime.core.options import State, integer
from ..runtime.errors import Cancelled
from ..runtime.threads.members import Members
from ..runtime.threads.scopes import shield
from ..runtime.threads.thread import Thread, current
from .completion import Endings, iterator_of
from .mutex import Mutex
from .semaphore import Semaphore

Input = TypeVar("Input")


class imap(Generic[T]):
    """An iterator of `fn(item)` for each item, where each call runs in a thread of its own.

        with treadle.imap(fetch, urls, limit=20) as pages:
            for page in pages:
                print(page)

    Nothing runs until the first result is asked for. From then on another thread reads the input, and stays at most
    `limit` items ahead of the consumer, so an endless input needs only so much memory.

    If a call or the input raises an exception, the iterator raises it in that item's turn. That closes the iterator,
    and so does leaving the `with` block. Asking for a result is a cancellation point. A cancellation there loses
    nothing inside a `with` block, and closes the iterator if there is no block to do so.

    Args:
        fn: The function, which takes one item.
        iterable: The items.
        limit: The most items that have been read, and that the consumer has not finished with. It has finished with
            one when it asks for the next.
        ordered: If true, the results come in the order of the items. If false, each comes as soon as it is ready.

    Raises:
        TypeError, ValueError: An argument is of the wrong type, or `limit` is less than 1.
    """

    def __init__(
        self, fn: Callable[[Input], T], iterable: Iterable[Input], *, limit: int = 100, ordered: bool = True
    ) -> None:
        if not callable(fn):
            raise TypeError(f"fn must be callable, not {type(fn).__name__}")
        if not isinstance(ordered, bool):
            raise TypeError(f"ordered must be True or False, not {ordered!r}")
        limit = integer(limit, "limit", 1)
        self._calls: Calls | None = Calls(self, fn, iterator_of(iterable, "iterable"), limit, ordered)
        self._has_block = self._was_interrupted = False

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> T:
        if self._was_interrupted:
            raise RuntimeError("an interruption has closed this imap: to go on after one, use it in a `with` block")
        if (calls := self._calls) is None:
            raise StopIteration
        try:
            thread = calls.take()
        except BaseException:
            if not self._has_block:
                self._was_interrupted = True
                self.close()
            raise
        if thread is None:
            self.close()
            raise StopIteration
        try:
            result: T = thread._outcome()
        except BaseException as error:
            self.close()
            if isinstance(error, StopIteration):  # it would pass for the end of the results
                raise RuntimeError("imap's fn raised StopIteration") from error
            raise
        return result

    def close(self) -> None:
        """Stop reading the input, cancel the calls that are running, and wait for them. Any thread may call this.

        What came of the items that the consumer has not reached is discarded, whether it is a result or an exception.
        But an exception from the clean-up of a cancelled call is printed on stderr. An input that is a generator, or
        an `imap` with no `with` block of its own, is closed too, if reading it has begun.
        """
        if (calls := self._calls) is not None and calls.close():
            self._calls = None

    def __enter__(self) -> Self:
        self._has_block = True
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None, /) -> None:
        self.close()


class Calls(Members):
    """The feeder, and a thread for each item. They do not keep the iterator alive, and are cancelled if it is freed."""

    def __init__(self, owner: object, fn: Callable[[Any], Any], items: Iterator[Any], limit: int, ordered: bool):
        Members.__init__(self)
        self._admit_members()
        self._fn, self._items, self._ordered = fn, items, ordered
        self._room = Semaphore(limit)
        self._endings = Endings()
        self._untaken: set[Thread] = set()
        self._order: deque[Thread] = deque()  # of the items; or, if they are not ordered, of their endings
        self._has_failed = False
        self._consumer = Mutex()  # over the rest
        self._feeder: Thread | None = None
        self._ended: set[Thread] = set()
        self._owes_room = False
        # A `__del__` would also run for an iterator that is closed, and a finalizer swallows a Ctrl-C that lands in it.
        self._owner: object = weakref.ref(owner, lambda _: self.cancel())

    # On the feeder

    def _read_input(self, daemon: bool) -> None:
        try:
            while self._await_room() and self._start_call(daemon):
                pass
        finally:
            with shield():
                _close_input(self._items)

    def _await_room(self) -> bool:
        """Returns False if no more items are wanted.

        A generator may have yielded inside a block, such as `timeout`. If that is cancelled, it is to find out itself.
        """
        blocks = []
        while True:
            try:
                self._room.acquire()
                break
            except Cancelled as cancelled:
                if cancelled._scope is None:
                    raise
                blocks.append(cancelled._scope)
        for block in blocks:
            block._cancel()
        return bool(self._cancels) and not self._has_failed

    def _start_call(self, daemon: bool) -> bool:
        """Returns False at the end of the input."""
        try:
            item = next(self._items)
        except StopIteration:
            return False
        thread = Thread(self._fn, (item,), daemon=daemon)
        self._untaken.add(thread)
        if self._ordered:
            self._order.append(thread)
        try:
            return self._add_member(thread)
        except BaseException:  # the consumer gets this when it has had the earlier items
            self._untaken.remove(thread)
            if self._ordered:
                self._order.pop()
            raise

    # On a thread that is ending

    def _on_end(self, thread: Thread) -> None:
        if thread._failure is not None:
            self._has_failed = True
            if not _followed_cancellation(thread._failure.error):
                thread._failure.collect()  # only the consumer is to hear of it
        if thread._finished:
            self._endings.put(thread)
        Members._on_end(self, thread)

    # On a consumer

    def take(self) -> Thread | None:
        """The next thread whose outcome is due, which is the feeder if that did not end well; or None at the end."""
        with self._consumer:
            if self._feeder is None or self._feeder.state is State.NEW:
                # It is a daemon, or an iterator that was left unfinished would keep the runtime from ending.
                self._feeder = Thread(self._read_input, (current().daemon,), name="imap input", daemon=True)
                if not self._add_member(self._feeder):
                    return None
            if self._owes_room:
                self._owes_room = False
                self._room.release()
            while self._cancels:
                if self._order and self._order[0] in self._ended:
                    thread = self._order.popleft()
                    self._ended.remove(thread)
                    self._untaken.remove(thread)
                    self._owes_room = True
                    return thread
                if self._feeder in self._ended and not self._untaken:
                    return self._feeder if self._feeder._failure or self._feeder._cancelled else None
                self._note(self._endings.take())
            return None

    def _note(self, thread: Thread) -> None:
        self._ended.add(thread)
        if not self._ordered and thread is not self._feeder:
            self._order.append(thread)

    def cancel(self) -> None:
        self._owner = None
        self._cancel_members()
        self._room.release()  # in case a generator has yielded inside a shield

    def close(self) -> bool:
        """Returns False if it could not wait, because the caller is one of the threads."""
        self.cancel()
        if current() is self._feeder or current() in self._untaken:
            return False
        with shield():
            self._await_members()
        return True

    def __repr__(self) -> str:
        return f"<imap with {len(self._untaken)} items in hand>"


def _close_input(items: Iterator[Any]) -> None:
    """A generator must end on the thread that ran it, which owns any lock that it holds."""
    if isinstance(items, GeneratorType) or (isinstance(items, imap) and not items._has_block):
        items.close()


def _followed_cancellation(error: BaseException | None) -> bool:
    """Whether it was raised while the thread's own cancellation was being handled, and not just that of a block."""
    seen = set()
    while error is not None and id(error) not in seen:
        if isinstance(error, Cancelled) and error._scope is None:
            return True
        seen.add(id(error))
        error = error.__context__
    return False
