from collections.abc import Callable
from typing import Any

DECLINED: object

def original(builtin: object, /) -> Callable[..., Any]: ...
def divert(builtin: object, replacement: Callable[..., object], condition: Callable[[], bool] | None, /) -> None: ...
