"""What the current runtime has done, or the last one, for `stats`. The counts go up under the guard."""


class Counters:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.switches = 0
        self.preemptions = 0
        self.migrations = 0
        self.handoffs = 0
        self.time_runnable = 0.0


COUNTERS = Counters()
