"""What dumps, traces and the explorer call a thread that was given no name.

A property or a `__getattr__` is never called, since it could wait, fail or answer for any attribute. A getter in C is.
"""

from __future__ import annotations

from functools import partial
from types import GetSetDescriptorType, MemberDescriptorType, MethodType
from typing import Any

from ..core.task import Task
from . import registry

DEEPEST = 32  # wrappers, which may form a ring

# These pass over whatever a metaclass or a subclass defines.
_name_of_class = vars(type)["__name__"].__get__
_bases_of_class = vars(type)["__mro__"].__get__
_members_of_class = vars(type)["__dict__"].__get__
_function_of_partial = vars(partial)["func"].__get__


def name_of(task: Task) -> str:
    """Its given name, or else its function's, with the number that is in its `Thread.name`: `fetch #7`."""
    name = registry.given_name(task)
    if name:
        return name
    function = function_name(task)
    return f"{function} #{task.number}" if function else f"thread-{task.number}"


def function_name(task: Task) -> str | None:
    """The name of what it runs, or None if it has ended."""
    work = registry.work_of(task)
    fn = None if work is None else work._namesake()
    if fn is None:
        return None
    for _ in range(DEEPEST):
        inner = _inside(fn)
        if not callable(inner):
            break
        fn = inner
    name = _name_of_class(fn) if issubclass(type(fn), type) else _stored(fn, "__name__")
    text: str = name if type(name) is str and name else _name_of_class(type(fn))
    return text.strip("<>")


def _inside(fn: Any) -> Any:
    if type(fn) is MethodType:
        return fn.__func__
    wrapped = _stored(fn, "__wrapped__")
    return _function_of_partial(fn) if wrapped is None and issubclass(type(fn), partial) else wrapped


def _stored(owner: Any, name: str) -> Any:
    """The attribute, if it is in the object's dictionary, a slot or a field of C code. Otherwise None."""
    for base in _bases_of_class(type(owner)):
        if name in _members_of_class(base):
            kind = type(_members_of_class(base)[name])
            if kind is not MemberDescriptorType and kind is not GetSetDescriptorType:
                return None
            break
    try:
        return object.__getattribute__(owner, name)
    except Exception:
        return None
