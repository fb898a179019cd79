"""`decimal.getcontext().prec = n` changes a context in place, so threads that inherited the same one would share it."""

from __future__ import annotations

from contextvars import Context
from types import ModuleType

from ...runtime.threads import inheritance
from ..imports import when_imported


def _unshare(decimal: ModuleType) -> None:
    probe = Context()  # the variable is private, but it is the only one that `getcontext` sets
    probe.run(decimal.getcontext)
    inheritance.unshare(probe)


def install() -> None:
    when_imported("decimal", _unshare)
