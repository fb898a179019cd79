"""Puts the hooks in, once for each engine that needs them."""

import functools

from ...runtime.core.config import CONFIG
from . import decimals, identity, locks, signals, tracers, tracker


def install() -> None:
    _install_for_both_engines()
    if CONFIG.engine_name == "native":
        _install_for_native_engine()


@functools.cache
def _install_for_both_engines() -> None:
    identity.install()
    locks.install()
    signals.install()
    tracers.install()
    decimals.install()
    tracker.install()


@functools.cache
def _install_for_native_engine() -> None:
    from . import conditions, foreign_functions, greenlets, walks

    conditions.install()
    foreign_functions.install()
    greenlets.install()
    walks.install()
