"""What each new thread asks of the interpreter. Where quick.pyx is built, it is imported instead.

That one calls C directly. Going through Python would count references to objects that every carrier uses.
"""

import _thread
import sys
from contextvars import Context, copy_context
from types import CodeType, FrameType, FunctionType


def ident() -> int:
    return _thread.get_ident()


def copy_variables() -> Context:
    return copy_context()


def flags_of(function: FunctionType) -> int:
    return function.__code__.co_flags


def file_id(frame: FrameType) -> int:
    """The `id` of its file's name."""
    return id(frame.f_code.co_filename)


def frame() -> FrameType | None:
    """The innermost Python frame of the caller's thread, if it has one."""
    return sys._getframe(1)


def code_of(frame: FrameType) -> CodeType:
    return frame.f_code


def offset_of(frame: FrameType) -> int:
    return frame.f_lasti
