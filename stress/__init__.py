"""Ways to find concurrency bugs: the schedule explorer, the stress runner and the pytest plugin."""

from .explorer import ReplayError, Report, ScheduleFailure, explore

__all__ = ["ReplayError", "Report", "ScheduleFailure", "explore"]
