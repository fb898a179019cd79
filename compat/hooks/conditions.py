"""Has `queue.Queue`, `threading.Condition` and `threading.Event` try a compiled shortcut before their own method."""

import _thread
import functools
import threading
from collections.abc import Callable
from typing import Any

from ..imports import when_imported
from ..stdlib.diversion import DECLINED
from .shortcuts import condition_wait, event_set, event_wait, learn_events, learn_queues, queue_get, queue_put
from .stock import is_untouched

Method = Callable[..., Any]


def waiting(shortcut: Method, plain: Method) -> Method:
    def wait(self: object, timeout: Any = None) -> Any:
        result = shortcut(self, timeout)
        return plain(self, timeout) if result is DECLINED else result

    return wait


def setting(plain: Method) -> Method:
    def set(self: object) -> Any:
        return plain(self) if event_set(self) is DECLINED else None

    return set


def putting(plain: Method) -> Method:
    def put(self: object, item: Any, block: Any = True, timeout: Any = None) -> Any:
        return plain(self, item, block, timeout) if queue_put(self, item, block, timeout) is DECLINED else None

    return put


def getting(plain: Method) -> Method:
    def get(self: object, block: Any = True, timeout: Any = None) -> Any:
        item = queue_get(self, block, timeout)
        return plain(self, block, timeout) if item is DECLINED else item

    return get


def wrap(kind: type, name: str, wrapper_of: Callable[[Method], Method]) -> None:
    plain = vars(kind)[name]
    setattr(kind, name, functools.wraps(plain)(wrapper_of(plain)))


def threading_is_untouched() -> bool:
    """If a mock or another library is in the way just now, the classes are left as they are for good."""
    locks: tuple[object, ...] = _thread.allocate_lock, _thread.LockType
    return threading.Lock in locks and is_untouched(threading.Condition) and is_untouched(threading.Event)


def hook_queues(module: Any) -> None:
    if is_untouched(getattr(module, "Queue", None)) and threading_is_untouched():
        learn_queues(module)
        wrap(module.Queue, "put", putting)
        wrap(module.Queue, "get", getting)


def install() -> None:
    if threading_is_untouched():
        learn_events(threading.Event())
        wrap(threading.Condition, "wait", functools.partial(waiting, condition_wait))
        wrap(threading.Event, "wait", functools.partial(waiting, event_wait))
        wrap(threading.Event, "set", setting)
        when_imported("queue", hook_queues)
