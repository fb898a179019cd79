"""Reads suites.toml, which says what runs, and differences.toml, which says what may differ."""

import sys
import tomllib
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

HERE = Path(__file__).parent
INTERPRETER = f"{sys.version_info.major}.{sys.version_info.minor}{getattr(sys, 'abiflags', '')}"


@dataclass
class Suite:
    name: str
    unittest: str = ""  # the module to load, or
    pytest: list[str] = field(default_factory=list)  # the arguments
    quick: bool = False
    absent_from: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)  # patterns of test names, and the reason for each

    @property
    def is_library(self):
        return not self.unittest

    @property
    def groups(self):
        return {self.name, "all", "libraries" if self.is_library else "cpython", *["quick"] * self.quick}


@dataclass
class Difference:
    suite: str
    tests: list[str]
    reason: str
    outcome: str = "failed"
    interpreters: list[str] | None = None

    def __post_init__(self):
        if not self.reason.strip():
            raise ValueError(f"{self.tests} are listed with no reason")

    def covers(self, suite, test, outcome):
        return (
            fnmatchcase(suite, self.suite)
            and outcome == self.outcome
            and (self.interpreters is None or INTERPRETER in self.interpreters)
            and any(fnmatchcase(test, pattern) for pattern in self.tests)
        )


def read(name):
    return tomllib.loads((HERE / name).read_text(encoding="utf-8"))


def load_suites():
    return [Suite(name, **fields) for name, fields in read("suites.toml").items()]


def load_differences():
    return [Difference(**fields) for fields in read("differences.toml").get("difference", [])]


def choose(suites, names):
    for name in names:
        if not any(name in suite.groups for suite in suites):
            raise LookupError(f"there is no suite or group named {name!r}")
    return [suite for suite in suites if suite.groups & set(names)]
