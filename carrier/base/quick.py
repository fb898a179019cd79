"""What each new thread asks of the interpreter. Where quick.pyx is built, it is imported instead.

That one calls C directly. Going through Python would count references to objects that every carrier uses.
"""

import _thread
from contextvars import Context, copy_context
from types import FunctionType


def ident() -> int:
    return _thread.get_ident()


def copy_variables() -> Context:
    return copy_context()


def flags_of(function: FunctionType) -> int:
    return function.__code__.co_flags
