"""The monitor's loop, on a thread that Python started. Where the .pyx is built, it is imported instead."""

from ..base.engine import Host


def run_monitor(host: Host) -> None:
    while host.watch():
        pass
