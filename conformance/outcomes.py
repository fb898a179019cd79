"""What became of each test in one run, from the journals that its processes wrote."""

import json
from dataclasses import dataclass, field

PROCESS = "(the process)"  # stands for what comes before the first test and after the last
FATAL = ("crashed", "hung")


@dataclass
class Run:
    outcomes: dict[str, str] = field(default_factory=dict)  # passed, failed, skipped, crashed, hung or missing
    messages: dict[str, str] = field(default_factory=dict)
    green: set[bool] = field(default_factory=set)  # what each process found its threads to be
    switches: int = 0
    left_out: int = 0
    refused: list[str] = field(default_factory=list)  # what the loopback guard stopped
    seconds: float = 0

    @property
    def passed(self):
        return [test for test, outcome in self.outcomes.items() if outcome == "passed"]

    def note(self, test, outcome, message=""):
        """A name that is run twice has passed only if it did so both times."""
        if self.outcomes.get(test, "passed") == "passed" or outcome in FATAL:
            self.outcomes[test], self.messages[test] = outcome, message

    def add(self, journal, exit_code):
        """Takes in one process, whose exit code is None if it hung. Returns whether tests are left to run."""
        plan, position, finished, switches = [], 0, False, 0
        for line in journal.read_text().split("\n")[:-1]:
            match json.loads(line):
                case ["threads", green]:
                    self.green.add(green)
                case ["plan", plan, left_out]:
                    self.left_out = left_out
                case ["start", test]:
                    position = find(test, plan, position)
                case ["result", test, outcome, message, switches]:
                    self.note(test, outcome, message)
                    position += plan[position : position + 1] == [test]
                case ["finish"]:
                    position, finished = len(plan), True
        self.switches += switches
        for test in plan[:position]:
            self.outcomes.setdefault(test, "missing")
        if not finished or exit_code != 0:
            culprit = plan[position] if position < len(plan) else PROCESS
            self.note(culprit, *(["hung"] if exit_code is None else ["crashed", f"exit code {exit_code}"]))
        return position + 1 < len(plan)


def find(test, plan, start):
    try:
        return plan.index(test, start)
    except ValueError:
        return start
