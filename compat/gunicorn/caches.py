"""Two answers that gunicorn works out afresh for every request, and that take a tenth of a trivial one's time."""

import functools
import time
from collections.abc import Callable
from typing import Any

from gunicorn import util
from gunicorn.http import message

MOST_PEERS = 1024


def each_second(http_date: Callable[..., str]) -> Callable[..., str]:
    of_second = functools.lru_cache(1)(http_date)

    @functools.wraps(http_date)
    def date(timestamp: float | None = None) -> str:
        return of_second(time.time() // 1) if timestamp is None else http_date(timestamp)

    return date


def for_each_peer(is_allowed: Callable[[str, Any, Any], bool]) -> Callable[[str, Any, Any], bool]:
    """An answer is used again only if the lists are as they were, since it decides whose headers are trusted."""
    answers: dict[str, tuple[list[Any], list[Any], bool]] = {}

    @functools.wraps(is_allowed)
    def check(ip_str: str, allow_list: Any, networks: Any) -> bool:
        known = answers.get(ip_str)
        if known is None or known[0] != allow_list or known[1] != networks:
            if len(answers) >= MOST_PEERS:
                answers.clear()
            known = answers[ip_str] = list(allow_list), list(networks), is_allowed(ip_str, allow_list, networks)
        return known[2]

    return check


def _has_parameters(function: object, *names: str) -> bool:
    code = getattr(function, "__code__", None)
    return code is not None and code.co_varnames[: code.co_argcount + code.co_kwonlyargcount] == names


def install() -> None:
    """A release of gunicorn in which either function is missing, or takes other arguments, keeps its own."""
    if _has_parameters(util.http_date, "timestamp"):
        util.http_date = each_second(util.http_date)
    if _has_parameters(getattr(message, "_ip_in_allow_list", None), "ip_str", "allow_list", "networks"):
        message._ip_in_allow_list = for_each_peer(message._ip_in_allow_list)
