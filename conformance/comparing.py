"""Judges the run under `treadle run` by the run under `python`."""

from dataclasses import dataclass

from .catalogue import Suite
from .outcomes import FATAL, PROCESS, Run


@dataclass
class Comparison:
    suite: Suite
    plain: Run
    green: Run
    listed: dict[str, str]  # tests that did worse under Treadle, and their outcomes there
    unlisted: dict[str, str]
    doubts: list[str]  # reasons why the runs show nothing

    @property
    def conforms(self):
        return not self.unlisted and not self.doubts


def is_worse(plain, green):
    """Either is None if the run never heard of the test, as of a class's tear-down that went well."""
    if plain == "passed":
        return green != "passed"
    if green in FATAL:
        return plain not in FATAL
    return plain is None and green == "failed"


def doubts(plain, green):
    for side, run, is_green in (("python", plain, False), ("treadle run", green, True)):
        if not run.passed:
            yield f"no test passed under {side}"
        if run.green != {is_green}:
            yield f"the threads under {side} were not shown to be {'green' if is_green else 'OS threads'}"
    if PROCESS in plain.outcomes:
        yield f"the process {plain.outcomes[PROCESS]} under python, outside any test"


def compare(suite, plain, green, differences):
    listed, unlisted = {}, {}
    for test in plain.outcomes | green.outcomes:
        if is_worse(plain.outcomes.get(test), green.outcomes.get(test)):
            outcome = green.outcomes.get(test, "missing")
            is_listed = any(difference.covers(suite.name, test, outcome) for difference in differences)
            (listed if is_listed else unlisted)[test] = outcome
    return Comparison(suite, plain, green, listed, unlisted, list(doubts(plain, green)))
