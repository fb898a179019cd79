"""Has `queue.Queue`, `threading.Condition` and `threading.Event` try a compiled shortcut before their own method."""

import functools
import queue
import threading
from collections.abc import Callable
from typing import Any

from ..stdlib.diversion import DECLINED
from .shortcuts import condition_wait, event_set, event_wait, queue_get, queue_put
from .stock import is_original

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
    """A method that another library has replaced is left as it is."""
    if is_original(kind, name):
        plain = vars(kind)[name]
        setattr(kind, name, functools.wraps(plain)(wrapper_of(plain)))


def install() -> None:
    wrap(threading.Condition, "wait", functools.partial(waiting, condition_wait))
    wrap(threading.Event, "wait", functools.partial(waiting, event_wait))
    wrap(threading.Event, "set", setting)
    wrap(queue.Queue, "put", putting)
    wrap(queue.Queue, "get", getting)
