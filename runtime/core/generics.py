"""The type variables of the public names.

Those of the classes default to Any, so that a bare `Thread` or `Channel` is valid. Only a type checker needs the
defaults. It has its own copy of `typing_extensions`, so Treadle does not depend on that.

`Generic`, too, is only for a type checker. A compiled class cannot have that base, so here it adds none at run time,
and users' subclasses behave the same in every build. A class that names it has a `__class_getitem__` of its own.
"""

from typing import TYPE_CHECKING, Any, TypeVar, TypeVarTuple

Args = TypeVarTuple("Args")  # of the function that `spawn` or `run` is given
T = TypeVar("T")  # and its result

if TYPE_CHECKING:
    from typing import Generic as Generic

    import typing_extensions

    Result_co = typing_extensions.TypeVar("Result_co", covariant=True, default=Any)
    Item = typing_extensions.TypeVar("Item", default=Any)
else:
    Result_co = TypeVar("Result_co", covariant=True)
    Item = TypeVar("Item")

    class Generic:
        def __class_getitem__(cls, variable: TypeVar) -> "Generic":
            return cls()

        def __mro_entries__(self, bases: tuple[type, ...]) -> tuple[()]:
            return ()
