"""The buffers that a program gives to a read or a write."""

from collections.abc import Sequence
from typing import Any

MOST_BUFFERS = 1024  # the kernel refuses more in one call


def view_of(data: Any) -> memoryview | None:
    """The bytes of `data`, or None if there are none or CPython would refuse it."""
    try:
        return memoryview(data).cast("B") or None
    except (TypeError, ValueError):
        return None


class Room:
    """The buffers that a read is to fill. Until the `with` block ends they cannot be resized, as in CPython's own call.

    `size` is how many bytes they hold, or 0 if a read into them would be refused.
    """

    def __init__(self, buffers: Sequence[Any]) -> None:
        try:
            self._views = views = [memoryview(buffer) for buffer in buffers]
        except (TypeError, ValueError):
            self._views = views = []
        is_refused = len(views) > MOST_BUFFERS or any(view.readonly or not view.c_contiguous for view in views)
        self.size = 0 if is_refused else sum(view.nbytes for view in views)

    def __enter__(self) -> "Room":
        return self

    def __exit__(self, *exception: object) -> None:
        for view in self._views:
            view.release()

    def fill(self, data: bytes) -> int:
        """Copies `data` to the buffers, in order, and returns its length."""
        rest = memoryview(data)
        for view in filter(None, map(view_of, self._views)):
            with view:
                part, rest = rest[: len(view)], rest[len(view) :]
                view[: len(part)] = part
        return len(data)
