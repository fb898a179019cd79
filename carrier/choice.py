"""Which engine runs, and why."""

from __future__ import annotations

import os
import sys
import warnings
from importlib.machinery import EXTENSION_SUFFIXES

from .base.engine import Engine

NAMES = ("native", "greenlet")

_engines: dict[str, Engine] = {}
_obstacle: str | None = None  # why the native engine cannot run, once it has been tried
_warned = False


def checked(name: object) -> str | None:
    """The engine that was asked for, by this argument or else by TREADLE_ENGINE."""
    source = "engine"
    if name is None:
        source, name = "TREADLE_ENGINE", os.environ.get("TREADLE_ENGINE") or None
    if name is not None and not isinstance(name, str):
        raise TypeError(f"engine must be a string, not {type(name).__name__}")
    if name is not None and name not in NAMES:
        raise ValueError(f"{source} must be one of {', '.join(NAMES)}, not {name!r}")
    return name


def name_of_default() -> str:
    """The engine that a runtime would try first. This loads nothing."""
    return checked(None) or ("native" if native_is_built() and _obstacle is None else "greenlet")


def choose(name: str | None) -> Engine:
    """The engine of that name, or else the best that works here. Raises RuntimeError if there is none."""
    if name != "greenlet":
        if native_obstacle() is None:
            return _engines["native"]
        if name == "native":
            raise RuntimeError(f"the native engine cannot run here: {_obstacle}. Use the greenlet engine instead")
        _warn_of_fallback()
    if "greenlet" not in _engines:
        _engines["greenlet"] = _load_greenlet()
    return _engines["greenlet"]


def why(engine: Engine) -> str:
    if engine.name == "native":
        return "it is built for this interpreter, and passed its self-check"
    return "it was asked for" if _obstacle is None else f"the native engine cannot run here: {_obstacle}"


def is_compiled() -> bool:
    return not str(sys.modules[Engine.__module__].__file__).endswith((".py", ".pyc"))


def native_is_built() -> bool:
    """The scheduler is compiled in more places than that engine is."""
    folder = os.path.join(os.path.dirname(__file__), "native")
    return is_compiled() and any(os.path.exists(os.path.join(folder, f"engine{end}")) for end in EXTENSION_SUFFIXES)


def native_obstacle() -> str | None:
    """Why the native engine cannot run, if it cannot. The first call loads it and runs its self-check."""
    _try_native()
    return _obstacle


def _try_native() -> None:
    global _obstacle
    if "native" in _engines or _obstacle is not None:
        return
    if not native_is_built():
        _obstacle = _misfit() or "Treadle was installed uncompiled (install it again with a C compiler and Python.h)"
        return
    if sys.version_info >= (3, 14) and "t" in sys.abiflags:  # a wheel's tag also covers builds that do not fit
        _obstacle = _misfit()
        if _obstacle is not None:
            return
    try:
        from .native.engine import NativeEngine

        _engines["native"] = NativeEngine()
    except (ImportError, NotImplementedError) as error:
        _obstacle = str(error)


def _misfit() -> str | None:
    """What keeps the native engine from being built for this system at all."""
    from .native.fit import misfit  # `platform` is slow to import

    return misfit()


def _warn_of_fallback() -> None:
    """Only where the native engine was to be expected."""
    global _warned
    if not _warned and _misfit() is None:
        _warned = True
        message = (
            f"treadle: using the greenlet engine, since the native one cannot run here: {_obstacle}. "
            "Set TREADLE_ENGINE=greenlet to choose it without this warning"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=1)


def _load_greenlet() -> Engine:
    try:
        from .greenlet.engine import GreenletEngine
    except ImportError as error:
        raise RuntimeError(f"the greenlet engine cannot run here: {error}. Install the package greenlet") from error
    return GreenletEngine()
