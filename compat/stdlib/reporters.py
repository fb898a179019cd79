"""The threads with which Sentry watches the process, which stay OS threads after `patch(threads=True)`.

As green threads they would be cancelled when a runtime ends, with their samples unsent, and Sentry would not start its
profiler again. Nor could they take a sample while more urgent threads kept every carrier busy.
"""

import sys
import threading
from types import FunctionType, MethodType

from ...runtime.core.pool import POOL


def is_reporter(thread: threading.Thread) -> bool:
    if POOL.directed or "sentry_sdk" not in sys.modules:
        return False
    target = getattr(thread, "_target", None)
    if not isinstance(target, (FunctionType, MethodType)):  # another callable may answer for any attribute
        return False
    return thread.daemon and str(getattr(target, "__module__", "")).startswith("sentry_sdk.")
