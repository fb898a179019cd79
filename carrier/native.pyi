from collections.abc import Callable

from .engine import Engine

class NativeEngine(Engine): ...

def before_new(kind: type, check: Callable[[], None]) -> None: ...
