"""The exception that ended a thread. If nobody collects it, it is reported on stderr."""

from __future__ import annotations

import sys
from weakref import WeakValueDictionary

from ..core import upcalls

_uncollected: WeakValueDictionary[int, Failure] = WeakValueDictionary()


class Failure:
    def __init__(self, error: BaseException, thread_name: str) -> None:
        self.error = error
        self._traceback = error.__traceback__
        self._thread_name = thread_name
        self._settled = isinstance(error, SystemExit)
        if not self._settled:
            _uncollected[id(self)] = self

    def collect(self) -> BaseException:
        """The exception, without the frames of earlier joiners."""
        self._settled = True
        return self.error.with_traceback(self._traceback)

    def report(self) -> None:
        if self._settled or sys.stderr is None:
            return
        import traceback

        lines = traceback.format_exception(self.collect())
        try:
            sys.stderr.write(f"Exception in thread {self._thread_name}, which nobody joined:\n{''.join(lines)}")
            sys.stderr.flush()
        except (OSError, ValueError):
            pass  # stderr is closed
        if upcalls.failure_reported is not None:
            upcalls.failure_reported(self.error)

    __del__ = report


def report_uncollected() -> None:
    for reference in _uncollected.valuerefs():
        if (failure := reference()) is not None:
            failure.report()


def forget_uncollected() -> None:
    """In a forked child: the parent will report these."""
    for failure in list(_uncollected.values()):
        failure.collect()
