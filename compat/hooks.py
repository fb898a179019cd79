"""The changes to the standard library that are always on. They go in when the first runtime starts, and stay."""

import functools

from . import decimals, greenlets, identity, locks, signals, tracers


@functools.cache
def install() -> None:
    identity.install()
    locks.install()
    signals.install()
    tracers.install()
    greenlets.install()
    decimals.install()
