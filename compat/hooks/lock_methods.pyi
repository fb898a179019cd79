from weakref import WeakSet

silent: WeakSet[object]

def install() -> None: ...
