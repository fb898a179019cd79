"""Measures the Django service while a crowd of requests waits in its databases."""

import contextlib
import time

from .meters import Figures, percentile
from .service import half_and_half, running_service

PINGS = 200


def crowded(library: str, count: int = 1000) -> Figures:
    """An error is a wrong answer. A time-out error is a time-out, of a query or of a BLPOP, that did not work."""
    requests, pings, threads, figures = half_and_half(count), [], [], {}
    with running_service(library, count) as service, contextlib.ExitStack() as connections:
        start = time.perf_counter()
        with service.crowd(requests, connections):
            figures["seconds to fill"] = time.perf_counter() - start
            for ping in service.site.pings(PINGS):
                pings.append(ping)
                threads.append(service.os_threads())
            if library != "threading":  # nothing can interrupt one of its threads
                query = service.time_out_and_go_on(count + 1, is_query=True)
                pop = service.time_out_and_go_on(count + 3, is_query=False)
                figures["time-out errors"] = [query, pop].count(False)
        figures["errors"] = sum(request.answer() != request.right_answer for request in requests)
    return {"value": percentile(pings, 99), "median": percentile(pings, 50), "OS threads": max(threads), **figures}
