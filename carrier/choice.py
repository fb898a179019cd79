"""Which engine runs, and why."""

from __future__ import annotations

import os

from .engine import Engine

NAMES = ("native",)

_engines: dict[str, Engine] = {}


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
    return checked(None) or NAMES[0]


def choose(name: str | None) -> Engine:
    """The engine of that name, or else the best that works here."""
    name = name or NAMES[0]
    if name not in _engines:
        _engines[name] = _load_native()
    return _engines[name]


def why(engine: Engine) -> str:
    return "it is built for this interpreter, and passed its self-check"


def _load_native() -> Engine:
    try:
        from .native import NativeEngine

        return NativeEngine()
    except (ImportError, NotImplementedError) as error:
        raise RuntimeError(f"the native engine cannot run here: {error}") from error
