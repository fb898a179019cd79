"""The kinds of target, and how each is judged."""

import math
import operator
from dataclasses import dataclass
from typing import Literal, Protocol

from .programs.meters import Figures

Medians = dict[str, Figures]

SIDES = {"under": operator.lt, "at most": operator.le, "at least": operator.ge}


def advantage(ours: float, theirs: float, unit: str) -> float:
    """How many times better `ours` is. A rate is better high, and everything else low."""
    better, worse = (ours, theirs) if unit.endswith("/s") else (theirs, ours)
    return better / worse if worse > 0 else math.inf


class Target(Protocol):
    def describe(self, unit: str) -> str: ...

    def judge(self, medians: Medians, ours: str, unit: str) -> tuple[float, bool]:
        """What was reached, and whether that meets the target. KeyError if a figure is missing."""


@dataclass(frozen=True)
class Beats:
    peer: str
    times: float = 1

    def describe(self, unit: str) -> str:
        if self.times < 1:
            return f"at least {self.times:g} times as good as {self.peer}"
        return f"no worse than {self.peer}" if self.times == 1 else f"{self.times:g} times better than {self.peer}"

    def judge(self, medians: Medians, ours: str, unit: str) -> tuple[float, bool]:
        reached = advantage(medians[ours]["value"], medians[self.peer]["value"], unit)
        return reached, reached >= self.times


@dataclass(frozen=True)
class Within:
    peer: str
    times: float

    def describe(self, unit: str) -> str:
        return f"within {self.times:g} times {self.peer}"

    def judge(self, medians: Medians, ours: str, unit: str) -> tuple[float, bool]:
        reached = advantage(medians[self.peer]["value"], medians[ours]["value"], unit)
        return reached, reached <= self.times


@dataclass(frozen=True)
class Bound:
    side: Literal["under", "at most", "at least"]
    limit: float
    figure: str = "value"

    def describe(self, unit: str) -> str:
        return f"{self.side} {self.limit:,} {unit if self.figure == 'value' else self.figure}"

    def judge(self, medians: Medians, ours: str, unit: str) -> tuple[float, bool]:
        reached = medians[ours][self.figure]
        return reached, SIDES[self.side](reached, self.limit)
