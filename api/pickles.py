"""What the pickles of earlier releases look for, in modules that have moved since. This module stands in for those.

A pickle names a class by its module. The exceptions themselves have not moved.
"""

import sys

from .runtime.core.options import Policy, State
from .runtime.diagnostics.stats import Stats
from .runtime.threads import scopes

__all__ = ["Block", "Policy", "State", "Stats", "timeout"]

MOVED = ("treadle.runtime.options", "treadle.runtime.scopes", "treadle.runtime.stats")


class Block(scopes.Block):
    """The block that a `Cancelled` came from. Unlike its base when that is compiled, it can take a stored state."""


timeout = Block


def alias_moved_modules() -> None:
    sys.modules.update(dict.fromkeys(MOVED, sys.modules[__name__]))
