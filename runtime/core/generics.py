"""The type variables of the public names.

Those of the classes default to Any, so that a bare `Thread` or `Channel` is valid. Only a type checker needs the
defaults. It has its own copy of `typing_extensions`, so Treadle does not depend on that.
"""

from typing import TYPE_CHECKING, Any, TypeVar, TypeVarTuple

Args = TypeVarTuple("Args")  # of the function that `spawn` or `run` is given
T = TypeVar("T")  # and its result

if TYPE_CHECKING:
    import typing_extensions

    Result_co = typing_extensions.TypeVar("Result_co", covariant=True, default=Any)
    Item = typing_extensions.TypeVar("Item", default=Any)
else:
    Result_co = TypeVar("Result_co", covariant=True)
    Item = TypeVar("Item")
