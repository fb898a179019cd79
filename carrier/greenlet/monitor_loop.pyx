"""The monitor's loop, on a thread that Python started. Compiled, the monitor runs without the GIL."""

from ..base.engine cimport Host


def run_monitor(Host host not None):
    with nogil:
        while host.watch():
            pass
