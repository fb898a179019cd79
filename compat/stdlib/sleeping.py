"""Waiting for time to pass, and for signals."""

import _signal  # type: ignore[import-not-found]
import time
from typing import Any

from ...runtime.sched.waiting import sleep
from ...sync import sigwait
from .diversion import DECLINED, LONGEST_SLEEP, divert, is_duration


def time_sleep(seconds: Any, /) -> Any:
    if not is_duration(seconds, LONGEST_SLEEP) and not (isinstance(seconds, int | float) and seconds == 0):
        return DECLINED
    return sleep(seconds)


def signal_sigwait(signals: Any, /) -> Any:
    return int(sigwait(signals))


def install() -> None:
    divert(time.sleep, time_sleep)
    divert(_signal.sigwait, signal_sigwait)
